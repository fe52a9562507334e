//! The columns that are declared to identify an answer.

use super::statement::{ColumnRef, Expression, Item, Select, Statement};
use crate::base::{
    error::{Error, Result},
    text::{find_name, quoted, same_ignoring_case, suggestion},
};

/// Columns of the root.
#[derive(Clone, Debug, Default)]
pub(crate) struct DeclaredKey {
    pub outputs: Vec<usize>,
    /// The outputs from here on were added for the key, and are to be hidden.
    pub selected: usize,
}

/// Finds the names among the outputs, and else among the tables' columns, which it then adds to the outputs.
pub(crate) fn declare(statement: &mut Statement, names: &[String]) -> Result<DeclaredKey> {
    let weight = statement.root.outputs.pop_if(|last| last.is_weight);
    let selected = statement.root.outputs.len();
    let outputs = names.iter().map(|name| output_called(&mut statement.root, name, statement.is_rule));
    let outputs: Vec<usize> = outputs.collect::<Result<_>>()?;
    outputs.iter().for_each(|&output| statement.root.outputs[output].is_in_key = true);
    statement.root.outputs.extend(weight);
    Ok(DeclaredKey { outputs, selected })
}

fn output_called(select: &mut Select, name: &str, is_rule: bool) -> Result<usize> {
    let problem = |what: String| Error::query(format!("in the key: {what}"));
    let names: Vec<&str> = select.outputs.iter().map(|output| output.name.as_str()).collect();
    if let [output] = find_name(name, &names)[..] {
        return Ok(output);
    }
    let is_called = |column: &ColumnRef| {
        let label = &select.labels[column];
        let qualified = label.table.as_ref().map(|table| format!("{table}.{}", label.name));
        let is_same = |own: &str| if is_rule { own == name } else { same_ignoring_case(own, name) };
        qualified.is_some_and(|own| is_same(&own)) || (label.is_unambiguous && is_same(&label.name))
    };
    let Some(column) = select.labels.keys().copied().find(is_called) else {
        let is_ambiguous = select
            .labels
            .values()
            .any(|label| same_ignoring_case(&label.name, name) && !label.is_unambiguous);
        return Err(problem(if is_ambiguous {
            format!("{} is ambiguous; put its table before it", quoted(name))
        } else {
            format!("there is no column {}{}", quoted(name), suggestion(name, &names))
        }));
    };
    let expression = Expression::leaf(column);
    if let Some(output) = select.output_of(&expression) {
        return Ok(output);
    }
    if select.is_distinct {
        return Err(problem(format!("{} must be selected, as the answers are distinct", quoted(name))));
    }
    select.outputs.push(Item { name: name.to_owned(), ..Item::unnamed(expression) });
    Ok(select.outputs.len() - 1)
}
