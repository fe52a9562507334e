//! The layered join tree of one join, drawn and as JSON.

use serde_json::{Value as Json, json};

use crate::{
    base::text::{layer_heading, tree},
    plan::{
        conjunctive::Query,
        elimination::{Elimination, Step},
    },
};

pub(super) fn draw(query: &Query, elimination: &Elimination) -> String {
    let nodes = elimination.layers().enumerate().map(|(number, (at, step))| {
        let heading = layer_heading(
            number,
            &query.names(step.own.iter().copied()),
            &query.names(step.key.iter().copied()),
        );
        let joined = if step.is_joined() { "  [must be joined]" } else { "" };
        let cut =
            cut_text(query, step).map_or(String::new(), |conditions| format!("  [cut by {conditions}]"));
        (parent_layer(elimination, at), vec![format!("{heading}{joined}{cut}")])
    });
    tree(&nodes.collect::<Vec<_>>())
}

pub(super) fn to_json(query: &Query, elimination: &Elimination) -> Json {
    let layer = |(at, step): (usize, &Step)| {
        json!({
            "variables": query.names(step.own.iter().copied()),
            "key": query.names(step.key.iter().copied()),
            "parent": parent_layer(elimination, at),
            "joined": step.is_joined(),
            "cut": cut_text(query, step),
        })
    };
    elimination.layers().map(layer).collect()
}

pub(super) fn cut_text(query: &Query, step: &Step) -> Option<String> {
    let mut texts: Vec<String> =
        step.cut.as_ref()?.conditions.iter().map(|&at| query.conditions[at].text()).collect();
    texts.dedup();
    Some(texts.join(" AND "))
}

fn parent_layer(elimination: &Elimination, step: usize) -> Option<usize> {
    elimination.parent(step).and_then(|parent| elimination.layers().position(|(at, _)| at == parent))
}
