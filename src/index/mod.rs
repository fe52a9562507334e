//! Reading an index: direct access, inverted access, ranges and samples.
//!
//! The words are the paper's. A *layer* holds the rows of some consecutive variables of the order. Its
//! rows form *buckets*, one for each combination of the earlier variables that it depends on. A row's
//! *weight* is the number of answers below it, and its *start* is the weight of the rows before it. The
//! *factor* is the number of ways to complete an answer outside the layer at hand.

mod arrow;
mod as_table;
mod codes;
mod columns;
mod computed_texts;
mod count;
mod cursor;
mod cut;
mod decoded;
mod dictionary;
mod get;
mod groups;
mod histogram;
mod info;
mod inspect;
mod iter;
mod key;
mod key_lookup;
mod lanes;
mod layer;
mod merge;
mod open;
mod parts;
mod patch;
mod patched;
mod prefixes;
mod probe;
mod quantile;
mod random;
mod range;
mod rank;
mod rank_arrays;
mod ranks;
mod remote;
mod resolve;
mod sampling;
mod search;
pub(crate) mod sequence;
mod shard_list;
mod shards;
mod texts;
mod ties;
mod tree;
mod unpack;
mod verify;
mod weights;

use std::{
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

pub use arrow::Batches;
use arrow_schema::SchemaRef;
pub(crate) use as_table::Sorting;
pub use get::Rows;
pub use groups::{Group, Groups};
pub use histogram::{Bin, Histogram};
pub use info::Info;
pub use inspect::Inspection;
pub use iter::Iter;
pub(crate) use iter::within;
use open::{Body, Contents};
use patched::Patch;
pub use quantile::Quantile;
pub use random::{Sample, Shuffle};
pub use range::{Bounds, Key};
pub use remote::Remote;
pub use sampling::{Draws, Sampling, Subset};
pub(crate) use search::first_where;
use shard_list::{Fetch, open_listed};
pub(crate) use unpack::LayerCodes;
pub(crate) use {patch::Difference, patched::Layout};

use crate::{
    base::{
        error::{Error, Result},
        files::names_a_descriptor,
    },
    format::{MAGIC, Mapped, extension::Extension, manifest::Manifest, shards::MANIFEST_FILE},
    value::{self, Column},
};

/// The answers of one query in one order, as an array on disk.
///
/// An index is a memory map: opening one reads almost nothing, and cloning one is cheap. It is `Send`
/// and `Sync`, and stays valid when its store replaces or drops it. Damage to the file is found when
/// the damaged part is first read, which is why every read returns a `Result`.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// let index = store.index("pairs")?;
/// assert_eq!(index.count(), 5);
///
/// let row = index.get(2)?.unwrap();
/// assert_eq!(row[..], [1.into(), 5.into(), 4.into()]);
/// assert_eq!(index.rank(&row)?, Some(2));
///
/// for row in index.iter(3..) {
///     println!("{:?}", row?);
/// }
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone)]
pub struct Index {
    contents: Arc<Contents>,
    /// How many columns a row has: the selected ones, or all.
    width: usize,
}

impl Index {
    /// Opens an index file directly, such as one that [`Store::export`](crate::Store::export) wrote, or the folder
    /// of a build on a cluster.
    ///
    /// The files must not be changed in place while they are open. A store's live index is opened with its last commit.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(Self::map(path.as_ref())?)?.latest()
    }

    /// Opens the very index that had this [`Self::path`] and [`Self::id`], even if it is live and has changed since.
    ///
    /// `None` if the file now holds another.
    pub fn open_version(path: impl AsRef<Path>, id: u64) -> Result<Option<Self>> {
        Self::new(Self::map(path.as_ref())?)?.later_version(id)
    }

    /// Opens a local copy of the manifest of a build on a cluster, whose shards are elsewhere.
    ///
    /// When a shard is first touched, `fetch` is given the name of its file, and returns the path of a local copy.
    /// [`Remote`] fetches only the blocks that are read.
    pub fn open_fetching(
        manifest: impl AsRef<Path>,
        fetch: impl Fn(&str) -> Result<PathBuf> + Send + Sync + 'static,
    ) -> Result<Self> {
        let fetch: Fetch = Arc::new(move |whole, shard| open_listed(whole, &fetch(&shard.file_name())?));
        Contents::new(Self::map(manifest.as_ref())?, Some(fetch)).map(Self::of)
    }

    /// Up to `most` positions at even steps from the first, for trying an index that is too long to read.
    pub(crate) fn spread_positions(&self, most: u128) -> impl Iterator<Item = u128> + use<> {
        let step = self.count().div_ceil(most).max(1);
        (0..self.count().div_ceil(step)).map(move |at| at * step)
    }

    /// Whether a path is an index file or the folder of a build on a cluster. A pipe is not looked into.
    pub(crate) fn is_at(path: &Path) -> bool {
        let (path, mut start) = (Self::file_at(path), [0; MAGIC.len()]);
        let is_plain = path.is_file() && !names_a_descriptor(&path);
        is_plain
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == *MAGIC
    }

    /// The file that a path stands for.
    pub(crate) fn file_at(path: &Path) -> PathBuf {
        // Shards are opened later, perhaps from another working folder.
        std::path::absolute(path.join(MANIFEST_FILE))
            .ok()
            .filter(|manifest| manifest.is_file())
            .unwrap_or_else(|| path.to_owned())
    }

    fn map(path: &Path) -> Result<Mapped> {
        let path = &Self::file_at(path);
        Mapped::open(&File::open(path).map_err(|cause| Error::io("open", path, cause))?, path)
    }

    pub(crate) fn from_file(file: &File, path: &Path) -> Result<Self> {
        Self::new(Mapped::open(file, path)?)
    }

    pub(crate) fn in_memory(body: Vec<u8>, manifest: Manifest) -> Result<Self> {
        Self::new(Mapped::in_memory(body, manifest)?)
    }

    pub(crate) fn new(file: Mapped) -> Result<Self> {
        Contents::new(file, None).map(Self::of)
    }

    fn of(contents: Contents) -> Self {
        Self { width: contents.selected, contents: Arc::new(contents) }
    }

    /// The body that [`Mapped::unfinished`] was given.
    pub(crate) fn into_body(self) -> Vec<u8> {
        Arc::try_unwrap(self.contents)
            .map_or_else(|shared| shared.file.body().to_vec(), |own| own.file.into_body())
    }

    /// A new index that is a page of so many answers, though its file does not hold them all.
    pub(crate) fn out_of(mut self, all_answers: Option<u128>) -> Self {
        Arc::get_mut(&mut self.contents).expect("the index is new").all_answers = all_answers;
        self
    }

    pub(crate) fn file(&self) -> &Mapped {
        &self.contents.file
    }

    #[inline]
    fn patch(&self) -> Option<&Patch> {
        if let Body::Patched(patch) = &self.contents.body { Some(patch) } else { None }
    }

    /// The index as it was built. If that is not this one, it leaves the ranks NULL.
    fn base(&self) -> &Self {
        self.patch().map_or(self, Patch::base)
    }

    /// How many answers it has more or less than when it was built, each counted once.
    pub(crate) fn edit_count(&self) -> u64 {
        self.patch().map_or(0, Patch::edit_count)
    }

    /// The number of answers.
    #[inline]
    pub fn count(&self) -> u128 {
        self.contents.count
    }

    /// If the query has a `LIMIT` or an `OFFSET`: how many answers it would have without them.
    ///
    /// `None` too if the page was found without counting them, in an order that no index supports.
    pub fn count_without_limit(&self) -> Option<u128> {
        let has_page = self
            .file()
            .manifest
            .extensions
            .iter()
            .any(|extension| matches!(extension, Extension::Page { .. }));
        self.contents.all_answers.or(has_page.then_some(self.contents.total))
    }

    /// The columns of a row.
    pub fn columns(&self) -> &[Column] {
        &self.contents.columns[..self.width]
    }

    /// The columns as an Arrow schema.
    pub fn schema(&self) -> SchemaRef {
        value::arrow::schema(self.columns())
    }

    /// The same index, with the hidden columns after the selected ones in every row.
    pub fn with_hidden_columns(&self) -> Self {
        Self { contents: self.contents.clone(), width: self.contents.columns.len() }
    }

    /// The file that was opened. Its store may since have removed it. Empty for an index that is only in memory.
    pub fn path(&self) -> &Path {
        &self.file().path
    }

    /// A checksum of the whole file, for making sure that another process has opened the very same one.
    ///
    /// Each commit gives a live index another.
    pub fn id(&self) -> u64 {
        self.version().id
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index")
            .field("path", &self.path())
            .field("count", &self.count())
            .finish_non_exhaustive()
    }
}
