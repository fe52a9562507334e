//! The explanation of a signed sum, from those of its parts.

use serde_json::{Value as Json, json};

use super::Explanation;
use crate::base::text::{counted, printable};

impl Explanation {
    /// Each part comes with whether it is taken away.
    pub(crate) fn of_parts(order: &str, parts: Vec<(bool, Self)>) -> Self {
        let hardest = parts.iter().position(|(_, part)| !part.is_direct_access_tractable);
        let is_tractable = hardest.is_none();
        let cost = "For n input rows and p parts, a build takes O(p n log n), a get O(p log² n) and a rank O(p log n).";
        let mut text = match hardest {
            None => format!("Direct access (build, get, rank): tractable.\n  {cost}\n\n"),
            Some(at) => format!(
                "Direct access (build, get, rank): not tractable, because part {at} is not. No lower bound is proven for the whole.\n\n"
            ),
        };
        text += "Selection (select): as direct access, for it reads a temporary index.\n\n";
        text += &format!(
            "The answers are a signed sum of {}.\nCompleted order: {}\n",
            counted(parts.len() as u128, "part"),
            printable(order)
        );

        let plans = || parts.iter().map(|(_, part)| &part.json["plan"]);
        let signed = |total: u128, ((is_negative, _), plan): (&(bool, Self), &Json)| {
            let count: u128 = plan["count"].as_str()?.parse().ok()?;
            Some(if *is_negative { total.wrapping_sub(count) } else { total.wrapping_add(count) })
        };
        let count = parts.iter().zip(plans()).try_fold(0, signed);
        for (at, (is_negative, part)) in parts.iter().enumerate() {
            text +=
                &format!("\nPart {at}, which is {}:\n", if *is_negative { "taken away" } else { "added" });
            // A lower bound for one part is none for the sum.
            let is_shown = |paragraph: &&str| {
                !paragraph.starts_with("Selection") && !paragraph.starts_with("Completed order")
            };
            let lines = part
                .text
                .split("\n\n")
                .filter(is_shown)
                .flat_map(str::lines)
                .filter(|line| !line.contains("No algorithm does"));
            text.extend(lines.map(|line| format!("  {line}\n")));
        }
        text.extend(count.map(|count| format!("\nIn all, the query has {}.\n", counted(count, "answer"))));

        let (_, leading) = &parts[hardest.unwrap_or(0)];
        let mut json = leading.json.clone();
        json["direct_access"][if is_tractable { "cost" } else { "hypothesis" }] =
            json!(is_tractable.then_some(cost));
        json["selection"] = json["direct_access"].clone();
        json["order"] = json!(order);
        let all = |field: &str| {
            plans().flat_map(|plan| plan[field].as_array().cloned().unwrap_or_default()).collect::<Json>()
        };
        json["plan"]["found_fds"] = all("found_fds");
        json["plan"]["bags"] = all("bags");
        json["plan"]["joined_rows"] =
            plans().next_back().map_or(Json::Null, |last| last["joined_rows"].clone());
        json["plan"]["within_budget"] = json!(plans().all(|plan| plan["within_budget"] == true));
        json["plan"]["count"] = json!(count.map(|count| count.to_string()));
        let about = |(is_negative, part): &(bool, Self)| {
            json!({
                "negative": is_negative,
                "layers": part.json["layers"],
                "count": part.json["plan"]["count"],
            })
        };
        json["parts"] = parts.iter().map(about).collect();
        Self { is_direct_access_tractable: is_tractable, is_selection_tractable: is_tractable, text, json }
    }
}
