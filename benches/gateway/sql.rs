//! The PostgreSQL baseline, which does each piece of work in one statement.

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};

use crate::backends::Backend;
use crate::support::{Engine, Staff, Tenant};

const COLUMNS: &str = "person_no, login, ext_ref, shown_as, given, family, title, status, email, dept, boss_no, created, modified, \
    (SELECT json_agg(json_build_array(digits, kind)) FROM phone WHERE person_no = person.person_no AND kind <> 'X'), \
    (SELECT json_agg(json_build_array(team_no, name)) FROM team_person JOIN team USING (team_no) WHERE person_no = person.person_no)";

pub struct Postgres(pub Staff);

impl Backend for Postgres {
    const NAME: &str = "SQL";
    const LARGE: usize = 100_000;
    type Client = PgConnection;

    fn with(users: usize, large: usize, joiners: usize) -> Self {
        let staff = Staff::on(Engine::Postgres);
        staff.execute(&format!(
            "INSERT INTO person (kind, login, given, family, title, status, email)
                SELECT 'E', 'u' || n, 'Ada', 'King', 'Clerk', 'A', 'u' || n || '@example.com' FROM generate_series(0, {users} - 1) n;
            INSERT INTO phone SELECT person_no, 'W', '555' FROM person;
            INSERT INTO team (name) VALUES ('small'), ('large');
            INSERT INTO team (name) SELECT 'team' || n FROM generate_series(1, {users} / 100) n;
            INSERT INTO team_person SELECT 3 + (person_no - 1) / 100, person_no FROM person;
            INSERT INTO team_person SELECT 1, person_no FROM person WHERE person_no <= 10;
            INSERT INTO team_person SELECT 2, person_no FROM person WHERE person_no <= {large};
            INSERT INTO person (kind, login, family) SELECT 'E', 'j' || n, 'King' FROM generate_series(0, {joiners} - 1) n;
            CREATE INDEX ON person (lower(login)); CREATE INDEX ON person (boss_no); CREATE INDEX ON team (lower(name));
            CREATE INDEX ON phone (person_no); CREATE INDEX ON team_person (person_no)"
        ));
        staff.execute("VACUUM ANALYZE");
        Self(staff)
    }

    /// The mapping leaves out nested groups, because the baseline does not follow them.
    fn tenant(&self) -> Tenant {
        let lines: Vec<&str> = Staff::MAPPING
            .lines()
            .filter(|line| !line.contains("teams"))
            .collect();
        Tenant::new(&lines.join("\n"), self.0.backend())
    }

    async fn connect(&self) -> PgConnection {
        PgConnection::connect(&self.0.url).await.unwrap()
    }

    async fn find(client: &mut PgConnection, number: usize) {
        let query = format!("SELECT {COLUMNS} FROM person WHERE kind = 'E' AND lower(login) = $1");
        let name = format!("u{number}");
        let rows = sqlx::query(AssertSqlSafe(query))
            .bind(&name)
            .fetch_all(client)
            .await
            .unwrap();
        assert_eq!(rows[0].get::<&str, _>(1), name);
    }

    async fn write(client: &mut PgConnection, number: usize) {
        let insert = "WITH new AS (INSERT INTO person (kind, login, given, family, title, status, email, created, modified) \
            VALUES ('E', $1, 'Ada', 'King', 'Clerk', 'A', $1 || '@example.com', now(), now()) RETURNING person_no) \
            INSERT INTO phone SELECT person_no, 'W', '555' FROM new RETURNING person_no";
        let key: i32 = sqlx::query(insert)
            .bind(format!("n{number}"))
            .fetch_all(&mut *client)
            .await
            .unwrap()[0]
            .get(0);
        let update = format!(
            "UPDATE person SET title = 'Chief', modified = now() WHERE person_no = $1 RETURNING {COLUMNS}"
        );
        assert_eq!(
            sqlx::query(AssertSqlSafe(update))
                .bind(key)
                .fetch_all(client)
                .await
                .unwrap()
                .len(),
            1
        );
    }

    async fn dump(client: &mut PgConnection) -> usize {
        // Compiling the statement would take longer than running it.
        sqlx::query("SET jit = off")
            .execute(&mut *client)
            .await
            .unwrap();
        sqlx::query(AssertSqlSafe(format!(
            "SELECT {COLUMNS} FROM person WHERE kind = 'E'"
        )))
        .fetch_all(client)
        .await
        .unwrap()
        .len()
    }

    async fn join_large(client: &mut PgConnection, joiner: usize) {
        let insert =
            sqlx::query("INSERT INTO team_person SELECT 2, person_no FROM person WHERE login = $1");
        assert_eq!(
            insert
                .bind(format!("j{joiner}"))
                .execute(client)
                .await
                .unwrap()
                .rows_affected(),
            1
        );
    }
}
