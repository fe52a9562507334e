//! What a commit to a live index will cost, for each table that it may change.

use serde_json::{Value as Json, json};

use crate::base::text::listed;

pub(crate) struct CommitCost {
    pub table: String,
    /// What a changed row of it reaches, or else why the index is built again.
    pub patch: Result<Vec<Reached>, String>,
}

/// Some rows of a table.
#[derive(PartialEq)]
pub(crate) struct Reached {
    pub table: String,
    /// The columns that they are looked up by. With none, it is all rows.
    pub by: Vec<String>,
}

pub(super) fn describe(costs: &[CommitCost]) -> String {
    let reached = |Reached { table, by }: &Reached| match &by[..] {
        [] => format!("all of {table}"),
        by => format!("{table} by {}", by.join(" or ")),
    };
    let line = |cost: &CommitCost| match &cost.patch {
        Ok(all) if all.is_empty() => format!("  {}: a patch, from the changed rows alone\n", cost.table),
        Ok(all) => format!(
            "  {}: a patch, which reads {}\n",
            cost.table,
            listed(&Vec::from_iter(all.iter().map(reached)))
        ),
        Err(why) => format!("  {}: a build, as {why}\n", cost.table),
    };
    format!(
        "\nA commit to the live index takes, if it changes\n{}",
        String::from_iter(costs.iter().map(line))
    )
}

pub(super) fn to_json(costs: &[CommitCost]) -> Json {
    let reached = |Reached { table, by }: &Reached| json!({"table": table, "by": by});
    let cost = |CommitCost { table, patch }: &CommitCost| match patch {
        Ok(all) => {
            json!({"table": table, "cost": "patch", "reads": Json::from_iter(all.iter().map(reached))})
        }
        Err(why) => json!({"table": table, "cost": "build", "cause": why}),
    };
    costs.iter().map(cost).collect()
}
