//! Running one node of a plan, which makes a table.

pub(super) mod groups;
pub(super) mod list;
pub(super) mod mark;
pub(super) mod partial_groups;
mod plain_mark;
pub(super) mod ranked;
pub(super) mod tables;

use super::{window::window, workspace::Workspace};
use crate::{base::error::Result, plan::node::Node, table::frame::Frame};

pub(super) fn run(node: &Node, workspace: &mut Workspace<'_>) -> Result<Frame> {
    match node {
        Node::Values(node) => tables::values(node, workspace),
        &Node::Series(rows) => tables::series(rows, workspace),
        Node::Project(node) => tables::project(node, &workspace.tables[&node.input], workspace),
        Node::Concatenate(node) => tables::concatenate(node, workspace),
        Node::Mark(node) => mark::mark(node, workspace),
        Node::Window(node) => window(node, &workspace.tables[&node.input].clone(), workspace),
        Node::List(node) => list::list(node, workspace),
        Node::Groups(node) => groups::groups(node, workspace),
        Node::Ranked(node) => ranked::ranked(node, workspace),
        Node::Selected(node) => ranked::selected(node, workspace),
        Node::Quantiles(node) => ranked::quantiles(node, workspace),
    }
}
