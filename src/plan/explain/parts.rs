//! What is said of the parts of a signed sum, and of their total.

use serde_json::{Value as Json, json};

use super::{
    layers,
    measured::{Measured, joined_rows},
};
use crate::{
    base::text::counted,
    plan::signed::{Part, Signed},
};

/// `None` if a part has no count.
fn count(parts: &Signed<Measured>) -> Option<u128> {
    parts.parts.iter().try_fold(0u128, |total, part| {
        let count = part.value.exact_count()?;
        Some(if part.is_negative { total.wrapping_sub(count) } else { total.wrapping_add(count) })
    })
}

pub(super) fn describe(order: &str, parts: &Signed<Measured>) -> String {
    let mut text = format!(
        "The answers are a signed sum of {}.\nCompleted order: {order}\n",
        counted(parts.parts.len() as u128, "part")
    );
    for (at, Part { is_negative, value: part }) in parts.parts.iter().enumerate() {
        text += &format!("\nPart {at}, which is {}:\n", if *is_negative { "taken away" } else { "added" });
        let own = format!(
            "Layered join tree:\n{}{}",
            layers::draw(&part.plan.query, &part.plan.elimination),
            part.describe()
        );
        text.extend(own.lines().map(|line| format!("  {line}\n")));
    }
    text.extend(count(parts).map(|count| format!("\nIn all, the query has {}.\n", counted(count, "answer"))));
    text
}

/// Makes the JSON of one part that of the whole sum.
pub(super) fn add_to_json(json: &mut Json, order: &str, parts: &Signed<Measured>) {
    let plans: Vec<Json> = parts.values().map(Measured::to_json).collect();
    let all = |field: &str| {
        plans.iter().filter_map(|plan| plan[field].as_array()).flatten().cloned().collect::<Json>()
    };
    let spent = parts.values().next().map_or(0, |first| first.budget.spent.into());
    let joined = parts.values().map(|part| joined_rows(&part.bags)).fold(spent, u128::saturating_add);
    json["order"] = json!(order);
    json["plan"]["found_fds"] = all("found_fds");
    json["plan"]["bags"] = all("bags");
    json["plan"]["joined_rows"] = json!(joined.to_string());
    json["plan"]["within_budget"] = json!(parts.values().all(|part| part.count.is_some()));
    json["plan"]["count"] = json!(count(parts).map(|count| count.to_string()));
    let about = |Part { is_negative, value: part }: &Part<Measured>| {
        json!({
            "negative": is_negative,
            "layers": layers::to_json(&part.plan.query, &part.plan.elimination),
            "count": part.exact_count().map(|count| count.to_string()),
        })
    };
    json["parts"] = parts.parts.iter().map(about).collect();
}
