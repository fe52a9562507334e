//! The fields of struct columns, which count as further columns after all others, named as in `point.x`.

use arrow_array::{ArrayRef, RecordBatch, cast::AsArray};
use arrow_schema::{DataType, FieldRef, Fields, Schema};

use super::meanings::Meaning;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    value::arrow,
};

/// Where a column is in a file.
#[derive(Clone)]
pub(super) struct ColumnPath {
    pub name: String,
    pub root: usize,
    /// The field within each struct on the way down.
    steps: Vec<usize>,
    /// As the file declares it.
    field: FieldRef,
    /// Set if it is to be read by that.
    pub meaning: Option<Meaning>,
}

/// The columns of a schema, and then the fields within them.
pub(super) fn paths(schema: &Schema) -> Vec<ColumnPath> {
    fn add_fields(outer: &ColumnPath, data_type: &DataType, paths: &mut Vec<ColumnPath>) {
        let DataType::Struct(fields) = data_type else { return };
        for (step, field) in fields.iter().enumerate() {
            let name = format!("{}.{}", outer.name, field.name());
            let path = ColumnPath {
                name,
                root: outer.root,
                steps: [&outer.steps[..], &[step]].concat(),
                field: field.clone(),
                meaning: None,
            };
            paths.push(path.clone());
            add_fields(&path, field.data_type(), paths);
        }
    }
    let roots = schema.fields().iter().enumerate();
    let mut paths: Vec<ColumnPath> = roots
        .clone()
        .map(|(root, field)| ColumnPath {
            name: field.name().clone(),
            root,
            steps: Vec::new(),
            field: field.clone(),
            meaning: None,
        })
        .collect();
    roots.for_each(|(root, field)| add_fields(&paths[root].clone(), field.data_type(), &mut paths));
    paths
}

/// Just these columns. `place` gives the column of `rows` that holds a root.
pub(super) fn extracted(
    rows: &RecordBatch,
    wanted: &[ColumnPath],
    place: impl Fn(usize) -> usize,
) -> Result<RecordBatch> {
    // `flatten` makes a field NULL where its struct is.
    let descend = |outer: ArrayRef, &step: &usize| {
        let (_, mut fields) = outer.as_struct().flatten();
        fields.swap_remove(step)
    };
    let array = |path: &ColumnPath| {
        let array = path.steps.iter().fold(rows.column(place(path.root)).clone(), descend);
        let Some(meaning) = &path.meaning else { return Ok(array) };
        meaning
            .read(array)
            .map_err(|problem| Error::bad_source(format!("the column {}: {problem}", quoted(&path.name))))
    };
    let arrays: Vec<ArrayRef> = wanted.iter().map(array).collect::<Result<_>>()?;
    let field = |(path, array): (&ColumnPath, &ArrayRef)| {
        arrow_schema::Field::new(&path.name, array.data_type().clone(), true)
            .with_metadata(path.field.metadata().clone())
    };
    let fields: Fields = wanted.iter().zip(&arrays).map(field).collect();
    arrow::batch(Schema::new(fields).into(), arrays, rows.num_rows())
}
