//! Date functions. All of them work in UTC.

use jiff::civil::{DateTime, date};
use jiff::{SignedDuration, Span, Timestamp};

use crate::mapping::expression::dotnet::date_format::{DotnetDateTime, Styles};
use crate::mapping::expression::error::Problem;
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;
use crate::text::timestamp::Time;

/// Active Directory counts ticks of 100 ns from the start of 1601.
const TICKS_AT_UNIX_EPOCH: i64 = 116_444_736_000_000_000;
const NANOSECONDS_PER_TICK: i64 = 100;
const TICKS_PER_SECOND: i64 = 10_000_000;
/// What Active Directory puts in `accountExpires` for an account that does not expire.
const NEVER: i64 = i64::MAX;

const OUT_OF_RANGE: Problem = "gives a date outside the years 1 to 9999";

/// The unit of DateAdd and DateDiff.
#[derive(Debug, Clone, Copy)]
pub enum Interval {
    Year,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
}

impl Interval {
    pub fn from_value(value: &Value) -> Result<Self, Problem> {
        Ok(match value.to_text()?.to_ascii_lowercase().as_str() {
            "yyyy" => Self::Year,
            "m" => Self::Month,
            "ww" => Self::Week,
            "d" => Self::Day,
            "h" => Self::Hour,
            "n" => Self::Minute,
            "s" => Self::Second,
            _ => return Err("must be yyyy, m (month), ww (week), d, h, n (minute) or s"),
        })
    }

    /// Returns a span of `amount` intervals, or `None` if that is out of range.
    fn span(self, amount: i64) -> Option<Span> {
        let span = Span::new();
        let result = match self {
            Self::Year => span.try_years(amount),
            Self::Month => span.try_months(amount),
            Self::Week => span.try_weeks(amount),
            Self::Day => span.try_days(amount),
            Self::Hour => span.try_hours(amount),
            Self::Minute => span.try_minutes(amount),
            Self::Second => span.try_seconds(amount),
        };
        result.ok()
    }

    /// Returns the sequence number of the interval that contains `time`. The difference between two
    /// such numbers is the number of boundaries crossed.
    fn ordinal(self, time: Time) -> i64 {
        // Weeks start on Sunday, and this is one.
        const EPOCH: DateTime = date(-9999, 1, 7).at(0, 0, 0, 0);

        let time = time.utc;
        let seconds = time.duration_since(EPOCH).as_secs();
        match self {
            Self::Year => i64::from(time.year()),
            Self::Month => i64::from(time.year()) * 12 + i64::from(time.month()),
            Self::Week => seconds.div_euclid(7 * 86_400),
            Self::Day => seconds.div_euclid(86_400),
            Self::Hour => seconds.div_euclid(3_600),
            Self::Minute => seconds.div_euclid(60),
            Self::Second => seconds,
        }
    }
}

pub fn now(_: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Date(Timestamp::now().into()))
}

pub fn to_date(arguments: &Arguments) -> Result<Value, EarlyExit> {
    arguments.non_null(0, Value::to_date).map(Value::Date)
}

pub fn add(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let start = arguments.non_null(2, Value::to_date)?;
    let interval = arguments.get(0, Interval::from_value)?;
    let amount = arguments.get(1, Value::to_integer)?;

    let end = interval.span(amount).and_then(|span| shift(start, span));
    match end {
        Some(end) if end.utc.year() >= 1 => Ok(Value::Date(end)),
        _ => Err(arguments.error(1, OUT_OF_RANGE)),
    }
}

/// Adds in UTC. A span of whole days also moves the day that was written.
fn shift(start: Time, span: Span) -> Option<Time> {
    let mut end = Time::from_utc(start.utc.checked_add(span).ok()?);
    if span.get_hours() == 0 && span.get_minutes() == 0 && span.get_seconds() == 0 {
        end.day = start.day.checked_add(span).ok()?;
    }
    Some(end)
}

/// Counts the interval boundaries between two dates.
pub fn difference(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let interval = arguments.get(0, Interval::from_value)?;
    let from = arguments.non_null(1, Value::to_date)?;
    let to = arguments.non_null(2, Value::to_date)?;

    let boundaries = interval.ordinal(to) - interval.ordinal(from);
    Ok(Value::Integer(boundaries))
}

pub fn reformat(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let date_time = match arguments.value(0)? {
        Value::Null => return Ok(Value::Null),
        // Printing a date only to parse it again could lose its fraction, or fail over padding.
        Value::Date(time) => DotnetDateTime::from(time),
        source => parse_source(arguments, &source)?,
    };

    let output_format = arguments.date_format(3)?;
    Ok(Value::Text(output_format.print_date_time(date_time)))
}

/// Parses the source of FormatDateTime with its `styles` and `inputFormat`.
fn parse_source(arguments: &Arguments, source: &Value) -> Result<DotnetDateTime, EarlyExit> {
    let text = source
        .to_text()
        .map_err(|problem| arguments.error(0, problem))?;
    let styles = arguments.get(1, Styles::from_value)?;
    let input_format = arguments.date_format(2)?;

    input_format
        .parse_date_time(&text, styles)
        .ok_or_else(|| arguments.error(0, "does not match inputFormat"))
}

pub fn to_ticks(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let time = arguments.non_null(0, Value::to_date)?;
    let nanoseconds = time.to_unix().as_nanos();
    let ticks =
        nanoseconds.div_euclid(NANOSECONDS_PER_TICK.into()) + i128::from(TICKS_AT_UNIX_EPOCH);

    match i64::try_from(ticks) {
        Ok(ticks @ 0..) => Ok(Value::Integer(ticks)),
        _ => Err(arguments.error(0, "must not be before 1601")),
    }
}

pub fn from_ticks(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let ticks = match arguments.non_null(0, Value::to_integer)? {
        NEVER => return Ok(Value::Null),
        ..0 => return Err(arguments.error(0, "must not be negative")),
        ticks => ticks - TICKS_AT_UNIX_EPOCH,
    };
    let seconds = SignedDuration::from_secs(ticks / TICKS_PER_SECOND);
    let fraction = SignedDuration::from_nanos(ticks % TICKS_PER_SECOND * NANOSECONDS_PER_TICK);
    Time::from_unix(seconds + fraction)
        .map(Value::Date)
        .ok_or_else(|| arguments.error(0, OUT_OF_RANGE))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::expression::Expression;
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn now_is_the_current_time() {
        let before = Timestamp::now();
        let now = Expression::parse("Now()")
            .unwrap()
            .evaluate(&[])
            .unwrap()
            .unwrap()
            .to_date()
            .unwrap();
        assert!((before..=Timestamp::now()).contains(&now.timestamp()));
    }

    #[test]
    fn common_spellings_convert_to_utc() {
        assert_results(&[
            (r#"CDate("2025-04-01+02:00")"#, "3/31/2025 10:00:00 PM"),
            (r#"CDate("2025-04-01")"#, "4/1/2025 12:00:00 AM"),
            (
                r#"CDate("2025-04-01T12:30:00.123456789-07:00")"#,
                "4/1/2025 7:30:00 PM",
            ),
            (r#"CDate(" 2025-04-01 12:30 ")"#, "4/1/2025 12:30:00 PM"),
            (r#"CDate("4/1/2025 12:05:00 AM")"#, "4/1/2025 12:05:00 AM"),
            (r#"CDate("04/01/2025 17:05:00")"#, "4/1/2025 5:05:00 PM"),
            (r#"CDate("4/1/2025")"#, "4/1/2025 12:00:00 AM"),
            (r#"CBool(CDate("9999-12-31") > Now())"#, "True"),
            (
                r#"CDate("9999-12-31 23:59:59+00")"#,
                "12/31/9999 11:59:59 PM",
            ),
            (
                r#"CDate("9999-12-31T23:59:59-08:00")"#,
                "12/31/9999 11:59:59 PM",
            ),
            ("CDate([title])", "null"),
            ("CDate([dept])", "error"),
        ]);
    }

    #[test]
    fn adding_clamps_to_the_month_and_stays_in_range() {
        assert_results(&[
            (
                r#"DateAdd("ww", -1, CDate("2025-04-10T08:00:00Z"))"#,
                "4/3/2025 8:00:00 AM",
            ),
            (r#"DateAdd("m", 1, "2025-01-31")"#, "2/28/2025 12:00:00 AM"),
            (
                r#"DateAdd("yyyy", 1, "2024-02-29")"#,
                "2/28/2025 12:00:00 AM",
            ),
            (r#"DateAdd("d", 1, "2024-02-28")"#, "2/29/2024 12:00:00 AM"),
            (r#"DateAdd("h", 25, "2025-01-01")"#, "1/2/2025 1:00:00 AM"),
            (r#"DateAdd("n", "90", "2025-01-01")"#, "1/1/2025 1:30:00 AM"),
            (
                r#"DateAdd("s", -1, "2025-01-01")"#,
                "12/31/2024 11:59:59 PM",
            ),
            (r#"DateAdd("d", 1, [title])"#, "null"),
            (r#"DateAdd("yyyy", 8000, "2025-01-01")"#, "error"),
            (r#"DateAdd("yyyy", -2025, "2025-01-01")"#, "error"),
            (
                r#"DateAdd("s", -9223372036854775808, "2025-01-01")"#,
                "error",
            ),
        ]);
    }

    #[test]
    fn differences_count_boundaries_crossed() {
        assert_results(&[
            (
                r#"DateDiff("d", CDate("2025-04-01"), CDate("2025-04-11"))"#,
                "10",
            ),
            (
                r#"DateDiff("d", CDate("2025-04-11"), CDate("2025-04-01"))"#,
                "-10",
            ),
            (
                r#"DateDiff("d", "1969-12-31T23:59:59.5Z", "1970-01-01")"#,
                "1",
            ),
            (r#"DateDiff("yyyy", "2024-12-31", "2025-01-01")"#, "1"),
            (r#"DateDiff("m", "2024-12-31", "2025-02-01")"#, "2"),
            // A Saturday to the next day, then that Sunday to the next Saturday.
            (r#"DateDiff("ww", "2025-04-05", "2025-04-06")"#, "1"),
            (r#"DateDiff("ww", "2025-04-06", "2025-04-12")"#, "0"),
            (
                r#"DateDiff("h", "2025-04-01 00:59", "2025-04-01 01:00")"#,
                "1",
            ),
            (r#"DateDiff("n", "2025-04-01", "2025-04-02")"#, "1440"),
            (r#"DateDiff("s", "2025-04-01", "2025-04-02")"#, "86400"),
            (r#"DateDiff("d", [title], Now())"#, "null"),
        ]);
    }

    #[test]
    fn reformatting_follows_the_styles() {
        assert_results(&[
            (
                r#"FormatDateTime("31.01.2025", , "dd.MM.yyyy", "yyyyMMdd")"#,
                r#""20250131""#,
            ),
            (
                r#"FormatDateTime("31.01.2025", "dd.MM.yyyy", "yyyyMMdd")"#,
                r#""20250131""#,
            ),
            (
                r#"FormatDateTime("99991231", , "yyyyMMdd", "d")"#,
                r#""12/31/9999""#,
            ),
            (
                r#"FormatDateTime("20250131080910.1Z", , "yyyyMMddHHmmss.fZ", "o")"#,
                r#""2025-01-31T08:09:10.1000000Z""#,
            ),
            (
                r#"FormatDateTime("2025-01-01+01:00", , "yyyy-MM-ddzzz", "dd HHK")"#,
                r#""31 23+00:00""#,
            ),
            (
                r#"FormatDateTime(CDate("2025-01-31"), , "M/d/yyyy hh:mm:ss tt", "yyyy")"#,
                r#""2025""#,
            ),
            (r#"FormatDateTime(" 2025 ", , "yyyy", "yyK")"#, r#""25""#),
            (r#"FormatDateTime(" 2025 ", "None", "yyyy", "yy")"#, "error"),
            (
                r#"FormatDateTime("2025  - 01", "AllowInnerWhite", "yyyy -MM", "MMM")"#,
                r#""Jan""#,
            ),
            (
                r#"FormatDateTime("2025", "AssumeUniversal", "yyyy", "yyK")"#,
                r#""25+00:00""#,
            ),
            (
                r#"FormatDateTime("2025", "AssumeLocal, DateTimeStyles.AdjustToUniversal", "yyyy", "yyK")"#,
                r#""25Z""#,
            ),
            (
                r#"FormatDateTime("2025", , Append("yy", "yy"), "yy")"#,
                r#""25""#,
            ),
            (r#"FormatDateTime("2025", , [title], "yy")"#, "error"),
            (r#"FormatDateTime([title], , "d", "d")"#, "null"),
        ]);
    }

    #[test]
    fn active_directory_times_convert_both_ways() {
        assert_results(&[
            (
                r#"NumFromDate("2025-01-01 00:00:00+00:00")"#,
                "133801632000000000",
            ),
            (r#"NumFromDate("1601-01-01T00:00:00.0000001Z")"#, "1"),
            (r#"NumFromDate("1600-12-31")"#, "error"),
            ("DateFromNum(133801632000000000)", "1/1/2025 12:00:00 AM"),
            (r#"DateFromNum("0")"#, "1/1/1601 12:00:00 AM"),
            ("DateFromNum(9223372036854775807)", "null"),
            ("DateFromNum(9223372036854775806)", "error"),
        ]);
    }
}
