//! Questions for the operator, about what the backend does not show.

/// Shows a question and returns the answer. `None` if it is left for later, or nobody can be asked.
pub type Ask = fn(&str) -> Option<String>;

/// Asks until `parse` accepts the answer. Its error completes the sentence "It must be ...".
pub fn ask_until<T>(
    ask: Ask,
    question: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Option<T> {
    let mut answer = ask(question)?;
    loop {
        match parse(&answer) {
            Ok(value) => return Some(value),
            Err(expected) => answer = ask(&format!("It must be {expected}."))?,
        }
    }
}

/// Has the operator pick one of `options`, and returns its index.
pub fn choose(ask: Ask, question: &str, options: &[String]) -> Option<usize> {
    let mut text = question.to_owned();
    for (index, option) in options.iter().enumerate() {
        let option = option.replace(char::is_control, " ");
        text += &format!("\n  {}. {option}", index + 1);
    }

    let numbers = 1..=options.len();
    ask_until(ask, &text, |answer| match answer.parse() {
        Ok(number) if numbers.contains(&number) => Ok(number - 1),
        _ => Err(format!("a number from 1 to {}", options.len())),
    })
}
