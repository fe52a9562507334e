//! The nodes that work on each row by itself.

use crate::{
    base::error::Result,
    execute::workspace::Workspace,
    plan::node::{Concatenate, Project, Values},
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
    },
    value::{
        Value,
        expr::{Expr, datum::Datum, subtype::ColumnType},
    },
};

pub(in crate::execute) fn values(node: &Values, workspace: &Workspace<'_>) -> Result<Frame> {
    let column = |(&number, (about, cells)): (&usize, &(ColumnType, Vec<Expr<usize>>))| {
        let cells = cells.iter().map(|cell| cell.cell(&|_| Value::Null));
        let cells =
            cells.collect::<Result<Vec<_>, _>>().map_err(|failure| failure.located(&workspace.text))?;
        let chunk = Chunk::of_values(about.value_type, cells.iter().map(Datum::value));
        Ok((number, FrameColumn::new(about.value_type, vec![chunk]).with_subtype(about.subtype)))
    };
    Frame::of_piece(node.rows, node.columns.iter().map(column).collect::<Result<Vec<_>>>()?, workspace.memory)
}

pub(in crate::execute) fn series(rows: usize, workspace: &Workspace<'_>) -> Result<Frame> {
    const ROWS_A_PIECE: usize = 1 << 16;
    let lens = (0..rows.max(1)).step_by(ROWS_A_PIECE).map(|first| ROWS_A_PIECE.min(rows - first)).collect();
    let mut frame = Frame { lens, ..Frame::default() };
    frame.columns.insert(0, frame.row_numbers(workspace.memory)?);
    Ok(frame)
}

/// `input` is all of the node's input, or some of its rows.
pub(in crate::execute) fn project(node: &Project, input: &Frame, workspace: &Workspace<'_>) -> Result<Frame> {
    let contents: Vec<&Expr<usize>> = node.columns.values().collect();
    let frame = workspace.scan(input, &node.filters).projected(&contents)?;
    Ok(frame
        .with_subtypes(contents.iter().map(|content| content.subtype))
        .renumbered(node.columns.keys().copied()))
}

pub(super) fn concatenate(node: &Concatenate, workspace: &mut Workspace<'_>) -> Result<Frame> {
    if node.is_charged {
        workspace.charge(
            node.branches.iter().map(|branch| workspace.tables[&branch.input].rows() as u128).sum(),
        )?;
    }
    let mut all = Frame::default();
    for branch in &node.branches {
        all.append(project(branch, &workspace.tables[&branch.input], workspace)?);
    }
    Ok(all)
}
