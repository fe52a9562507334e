//! `$1` and `?` stand for values, and never for SQL.

use joindex::{IfExists, Value};

use crate::support::{Sandbox, answers, assert_mentions};

fn people() -> Sandbox {
    Sandbox::with(&[("people", "id,name,born 1,Ann,1990-05-01 2,Bo,1985-01-31 3,O'Hara,")])
}

#[test]
fn text_takes_the_type_of_what_it_meets() {
    let sandbox = people();
    let query = "SELECT id * $1 FROM people WHERE born < ? OR name = $3 ORDER BY id LIMIT ?";
    let join = ["1.5", "1989-01-01", "O'Hara", "5"]
        .into_iter()
        .fold(sandbox.join(query), |join, own| join.param(own));
    assert_eq!(answers(&join.query().unwrap()), "3.0 4.5");
}

#[test]
fn a_value_is_never_read_as_sql() {
    let sandbox = people();
    let named = |name: Value<'_>| {
        answers(
            &sandbox.join("SELECT id FROM people WHERE name = $1 OR $1 IS NULL").param(name).query().unwrap(),
        )
    };
    assert_eq!([named("Bo' OR true --".into()), named("name".into()), named(Value::Null)], ["", "", "1 2 3"]);
    let constant_order = sandbox.join("SELECT id FROM people ORDER BY $1, id DESC").param(1);
    assert_eq!(answers(&constant_order.query().unwrap()), "3 2 1");
}

#[test]
fn too_few_or_too_many_are_an_error() {
    let sandbox = people();
    assert_mentions(sandbox.join("SELECT $2").param(1).query().unwrap_err(), "takes 2 parameters…given 1");
    assert_mentions(sandbox.join("SELECT '$1?'").param(1).query().unwrap_err(), "takes 0 parameters");
    assert_mentions(sandbox.join("SELECT $name").query().unwrap_err(), "$name is not supported");
    assert_mentions(sandbox.join("SELECT :2").query().unwrap_err(), ":2 is not supported");
}

#[test]
fn an_index_is_stale_under_other_values() {
    let sandbox = people();
    let is_kept = |least: Value<'_>| {
        let join = sandbox.join("FROM people WHERE id > ?").param(least);
        join.build(&sandbox.store, "q", IfExists::ReplaceIfStale).unwrap().was_up_to_date
    };
    assert_eq!([1.into(), 1.into(), 2.into(), Value::Null].map(is_kept), [false, true, false, false]);
}

#[test]
fn the_command_takes_them_in_order() {
    let query = ["query", "SELECT ? + 1 AS a, ? IS NULL AS b", "--param", "-5", "--param", "\\N"];
    assert_eq!(people().run(&query).succeeded(), "a,b\n-4,true\n");
}
