//! A mapped index file, whose blocks are checked the first time they are touched.
#![allow(unsafe_code)]

use std::{
    fmt,
    fs::File,
    ops::Range,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use memmap2::MmapOptions;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    BLOCK_BYTES, OVERLAP_BYTES, block_checksum,
    header::{HEADER_BYTES, Header, damaged, too_new},
    manifest::Manifest,
    paging::{Backing, Need, Once, announce},
    shards::padding,
    sparse::BodyPlace,
    writer::{FileWriter, around},
};
use crate::base::{
    error::{Error, ErrorKind, Result},
    text::quoted,
    work::simd,
};

pub(crate) struct Mapped {
    /// A shard shares it with the file that it lies in.
    map: Arc<Backing>,
    place: Range<usize>,
    /// Within `place`.
    body_start: usize,
    /// The bytes of each shard that lies in this file.
    shard_places: Vec<Range<u64>>,
    /// Where its own manifest ends.
    manifest_end: usize,
    pub path: PathBuf,
    pub manifest: Manifest,
    /// The manifest's checksum, which tells this file from any other.
    pub id: u64,
    blocks: usize,
    /// One flag a block. Bytes rather than bits, which take twice the instructions to test on every read.
    verified: Box<[AtomicBool]>,
    /// How many are, give or take a race, and how many lookups have come in batches.
    verified_blocks: AtomicU64,
    batched_lookups: AtomicU64,
    read_throughout: Once,
    checked_throughout: Once,
    checksums_announced: Once,
    /// The length of the body once all of it is verified, and until then 0.
    sound_bytes: AtomicU64,
    /// How many reads have met damage, on any thread.
    faults: AtomicU64,
    /// Why a block last could not be read: it failed its checksum, or could not be fetched.
    failure: Mutex<Option<(ErrorKind, String)>>,
}

/// Roughly what one lookup touches. A batch that would touch more than all is a scan.
const BLOCKS_A_LOOKUP: usize = 8;
/// So many take about as long as checking a block.
const LOOKUPS_A_BLOCK: u64 = 8;

/// In an unfinished file, zeros stand in for the checksum into which the last word of the body may reach.
const SLACK_BYTES: usize = size_of::<u64>();

const MOST_CHECKSUM_BYTES_FETCHED: usize = 2 << 20;

/// So many first bytes of a log.
pub(super) fn map_start(file: &File, bytes: u64, path: &Path) -> Result<Backing> {
    // SAFETY: what a log has committed never changes and is never cut off. Its header does change, but is not read through the map.
    unsafe { MmapOptions::new().len(bytes as usize).map(file) }
        .map(Backing::Mapped)
        .map_err(|cause| Error::io("map", path, cause))
}

impl Mapped {
    /// Reads the header and the manifest, and nothing of the body.
    pub(crate) fn open(file: &File, path: &Path) -> Result<Self> {
        Self::open_from(file, 0, path)
    }

    /// The index file that is the end of another, from byte `start` on.
    pub(crate) fn open_from(file: &File, start: u64, path: &Path) -> Result<Self> {
        // SAFETY: the map is sound while no one changes the file. An index file is written once, under
        // another name, and from then on only unlinked, which leaves a map intact.
        let map = unsafe { MmapOptions::new().offset(start).map(file) }
            .map_err(|cause| Error::io("map", path, cause))?;
        let map = Backing::Mapped(map);
        announce(&map, 0..map.len(), Need::AtRandom);
        Self::whole(map, path)
    }

    /// A file that exists in this process alone. It is made where the body lies, which may be much of the memory.
    pub(crate) fn in_memory(mut body: Vec<u8>, mut manifest: Manifest) -> Result<Self> {
        let [before, after] = around(&body, &mut manifest)?;
        body.reserve_exact(before.len() + after.len());
        body.splice(..0, before);
        body.extend(after);
        Self::whole(Backing::Owned(body), Path::new(""))
    }

    /// A body that was just packed, and will be added to. It is trusted, and has no header, checksums or id.
    pub(crate) fn unfinished(mut body: Vec<u8>, manifest: Manifest) -> Self {
        body.reserve_exact(SLACK_BYTES);
        body.extend([0; SLACK_BYTES]);
        Self::trusted(Backing::Owned(body), manifest)
    }

    /// The same for the body that has been written so far. It must be dropped before more is.
    pub(crate) fn unfinished_file(writer: &FileWriter, manifest: Manifest) -> Result<Self> {
        let (file, body_start) = writer.padded(SLACK_BYTES)?;
        // SAFETY: only its writer changes the file, and that is waiting.
        let map = unsafe { MmapOptions::new().offset(body_start).map(file) };
        Ok(Self::trusted(Backing::Mapped(map.map_err(|cause| writer.failure(cause))?), manifest))
    }

    fn trusted(body: Backing, manifest: Manifest) -> Self {
        let (place, blocks) = (0..body.len(), body.len() / BLOCK_BYTES);
        Self {
            body_start: 0,
            verified: (0..blocks).map(|_| AtomicBool::new(true)).collect(),
            sound_bytes: ((blocks * BLOCK_BYTES) as u64).into(),
            ..Self::unchecked(Arc::new(body), place, blocks, manifest)
        }
    }

    /// The body that [`Self::unfinished`] was given.
    pub(crate) fn into_body(mut self) -> Vec<u8> {
        let Some(Backing::Owned(bytes)) = Arc::get_mut(&mut self.map) else { return self.body().to_vec() };
        bytes.truncate(self.blocks * BLOCK_BYTES);
        std::mem::take(bytes)
    }

    pub(super) fn whole(map: Backing, path: &Path) -> Result<Self> {
        let place = 0..map.len();
        Self::new(Arc::new(map), place, path)
    }

    /// The same file, of which no block has been checked.
    pub(crate) fn reopened(&self) -> Self {
        self.with_blocks(self.blocks)
    }

    /// The same for its manifest alone, which costs nothing by its size. To read its body is a fault.
    pub(crate) fn without_body(&self) -> Self {
        self.with_blocks(0)
    }

    fn with_blocks(&self, blocks: usize) -> Self {
        Self {
            shard_places: self.shard_places.clone(),
            manifest_end: self.manifest_end,
            path: self.path.clone(),
            id: self.id,
            ..Self::unchecked(self.map.clone(), self.place.clone(), blocks, self.manifest.clone())
        }
    }

    /// `None` unless the shard lies in this file.
    pub(crate) fn shard(&self, at: usize) -> Option<Result<Self>> {
        let Range { start, end } = *self.shard_places.get(at)?;
        Some(Self::new(
            self.map.clone(),
            self.place.start + start as usize..self.place.start + end as usize,
            &self.path,
        ))
    }

    /// The index file that a table of bytes is. It has checksums of its own.
    pub(crate) fn embedded(&self, table: u32) -> Result<Self> {
        let table =
            self.manifest.tables.get(table as usize).ok_or_else(|| self.damaged("it lacks a table"))?;
        let start = self.place.start + self.body_start + table.offset as usize;
        Self::new(self.map.clone(), start..start + table.bytes() as usize, &self.path)
    }

    fn new(map: Arc<Backing>, place: Range<usize>, path: &Path) -> Result<Self> {
        let Backing::Sparse(copy) = &*map else { return Self::parsed(map, place, path) };
        let parsed = || Self::parsed(map.clone(), place.clone(), copy.remote_path());
        let file = parsed().or_else(|_| copy.fetch_manifest(&place).and_then(|()| parsed()))?;
        Ok(Self { path: path.to_owned(), ..file })
    }

    fn parsed(map: Arc<Backing>, place: Range<usize>, path: &Path) -> Result<Self> {
        let bytes = &map[place.clone()];
        let header = Header::of(bytes, path)?;
        let Range { start: manifest_start, end: manifest_end } = header.manifest_place();
        let wrong_length =
            |expected: u128| damaged(path, format!("it has {} bytes instead of {expected}", bytes.len()));
        if manifest_end > bytes.len() as u128 {
            return Err(wrong_length(manifest_end));
        }
        let blocks = header.blocks as usize;
        let manifest = &bytes[manifest_start as usize..manifest_end as usize];
        if xxh3_64(manifest) != header.manifest_checksum {
            return Err(damaged(path, "its manifest fails its checksum"));
        }
        let manifest = Manifest::decode(manifest, &header.features)
            .ok_or_else(|| damaged(path, "its manifest is malformed"))?;
        if let Some(name) = manifest.unknown_function() {
            return Err(too_new(path, &format!("the function {}", quoted(name))));
        }
        let places = manifest
            .shards()
            .map_or(Some((Vec::new(), manifest_end as u64)), |shards| shards.places(manifest_end as u64));
        let (shard_places, end) = places.ok_or_else(|| damaged(path, "its shards lie outside the file"))?;
        if end != bytes.len() as u64 {
            return Err(wrong_length(end.into()));
        }
        if manifest
            .tables
            .iter()
            .any(|table| u128::from(table.offset) + table.bytes() > (blocks * BLOCK_BYTES) as u128)
        {
            return Err(damaged(path, "a table lies outside the file"));
        }
        Ok(Self {
            shard_places,
            manifest_end: manifest_end as usize,
            path: path.to_owned(),
            id: header.manifest_checksum,
            ..Self::unchecked(map, place, blocks, manifest)
        })
    }

    /// A file with no name and no shards, of which no block has been checked.
    fn unchecked(map: Arc<Backing>, place: Range<usize>, blocks: usize, manifest: Manifest) -> Self {
        Self {
            map,
            manifest_end: place.len(),
            place,
            body_start: BLOCK_BYTES,
            shard_places: Vec::new(),
            path: PathBuf::new(),
            manifest,
            id: 0,
            blocks,
            verified: (0..blocks).map(|_| AtomicBool::new(false)).collect(),
            verified_blocks: 0.into(),
            batched_lookups: 0.into(),
            read_throughout: Once::default(),
            checked_throughout: Once::default(),
            checksums_announced: Once::default(),
            sound_bytes: 0.into(),
            faults: 0.into(),
            failure: Mutex::default(),
        }
    }

    pub(crate) fn damaged(&self, why: impl fmt::Display) -> Error {
        damaged(if let Backing::Sparse(copy) = &*self.map { copy.remote_path() } else { &self.path }, why)
    }

    pub(crate) fn is_remote(&self) -> bool {
        matches!(*self.map, Backing::Sparse(_))
    }

    /// The whole file, unchecked.
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.map[self.place.clone()]
    }

    /// Unchecked.
    pub(crate) fn body(&self) -> &[u8] {
        &self.bytes()[self.body_start..][..self.blocks * BLOCK_BYTES]
    }

    fn checksums(&self) -> &[u8] {
        &self.bytes()[(1 + self.blocks) * BLOCK_BYTES..][..self.blocks * 8]
    }

    #[inline]
    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader {
            file: self,
            from_body: &self.bytes()[self.body_start..],
            verified: &self.verified,
            faults_before: self.faults.load(Relaxed),
            sound_bytes: self.sound_bytes.load(Relaxed),
            announces: false,
        }
    }

    /// A reader for so many lookups at random.
    pub(crate) fn batch_reader(&self, lookups: usize) -> Reader<'_> {
        if lookups * BLOCKS_A_LOOKUP > self.blocks {
            self.expect_a_scan();
        }
        // By now they have touched most blocks, and testing the flags costs more than checking the rest.
        if !self.checked_throughout.has_happened()
            && self.batched_lookups.fetch_add(lookups as u64, Relaxed) > LOOKUPS_A_BLOCK * self.blocks as u64
            && self.checked_throughout.happen()
            && (0..self.blocks)
                .all(|block| self.verified[block].load(Relaxed) || self.has_its_checksum(block))
        {
            self.sound_bytes.store((self.blocks * BLOCK_BYTES) as u64, Relaxed);
        }
        Reader { announces: lookups > 1 && !self.read_throughout.has_happened(), ..self.reader() }
    }

    /// Lets the system read ahead from now on.
    pub(crate) fn expect_a_scan(&self) {
        if self.read_throughout.happen() {
            announce(&self.map, self.place.clone(), Need::Throughout);
        }
    }

    fn has_its_checksum(&self, block: usize) -> bool {
        self.checksums()[block * 8..][..8]
            == block_checksum(&self.body()[block * BLOCK_BYTES..], block).to_le_bytes()
    }

    /// Every first touch of a block comes here, so this is where a remote one is fetched.
    fn check(&self, block: usize) -> Result<()> {
        if self.has_its_checksum(block) {
            return Ok(());
        }
        if let Backing::Sparse(copy) = &*self.map {
            let body = BodyPlace { start: self.place.start + self.body_start, blocks: self.blocks };
            copy.fetch_block(body, block, self.read_throughout.has_happened())?;
            if self.has_its_checksum(block) {
                return Ok(());
            }
        }
        Err(self.damaged(format!("the block at byte {} fails its checksum", (block + 1) * BLOCK_BYTES)))
    }

    /// Checks every byte that opening did not, whether or not it was checked before.
    pub(crate) fn verify_checksums(&self) -> Result<()> {
        self.expect_a_scan();
        let is_zero =
            |start: usize, len: usize| self.bytes()[start..].iter().take(len).all(|&byte| byte == 0);
        if !is_zero(HEADER_BYTES, BLOCK_BYTES - HEADER_BYTES) {
            return Err(self.damaged("the padding after its header is not zero"));
        }
        let mut ends = self.shard_places.iter().map(|place| place.end).chain([self.manifest_end as u64]);
        if !ends.all(|end| is_zero(end as usize, padding(end).len())) {
            return Err(self.damaged("the padding between its shards is not zero"));
        }
        let reader = self.reader();
        (0..self.blocks as u64).all(|block| reader.verify(block));
        reader.finish(())?;
        if xxh3_64(self.checksums()) == self.manifest.body_checksum {
            Ok(())
        } else {
            Err(self.damaged("its body belongs to another index"))
        }
    }
}

/// Reads the body for one operation.
///
/// A read never fails: past damage it yields zeros and counts a fault, which keeps error handling out
/// of the inner loops. So no loop may trust what it reads to end it, and no result may be handed out
/// but through [`Self::finish`].
pub(crate) struct Reader<'a> {
    file: &'a Mapped,
    /// From the start of the body to the end of the file.
    from_body: &'a [u8],
    verified: &'a [AtomicBool],
    faults_before: u64,
    sound_bytes: u64,
    /// Whether a prefetch also asks the disk.
    announces: bool,
}

impl<'a> Reader<'a> {
    /// Eight bytes of the body.
    #[inline(always)]
    pub(super) fn word(&self, byte: u64) -> u64 {
        if byte >= self.sound_bytes && !self.is_sound(byte / BLOCK_BYTES as u64) {
            return 0;
        }
        // SAFETY: the block or the whole body was verified, so it exists and `byte` lies within the body. The body is
        // followed by at least one checksum, so all eight bytes lie within the map.
        u64::from_le(unsafe { self.from_body.as_ptr().add(byte as usize).cast::<u64>().read_unaligned() })
    }

    /// At least 56 bits, from bit `at` of the body on.
    #[inline(always)]
    pub(super) fn bits(&self, at: u64) -> u64 {
        self.word(at / 8) >> (at % 8)
    }

    /// [`Self::bits`] at `first + record × stride`, for each of these records.
    #[inline(always)]
    pub(super) fn gather_bits<const N: usize>(
        &self,
        first: u64,
        stride: u32,
        records: &[u32; N],
    ) -> [u64; N] {
        match simd::gather_bits(&self.from_body[..self.sound_bytes as usize], first, stride, records) {
            Some(words) => words,
            None => self.gather_checked_bits(first, stride, records),
        }
    }

    #[inline(never)]
    fn gather_checked_bits<const N: usize>(&self, first: u64, stride: u32, records: &[u32; N]) -> [u64; N] {
        let bits = records.map(|record| first.wrapping_add(u64::from(record) * u64::from(stride)));
        self.prefetch_all(bits.iter().map(|bit| bit / 8));
        bits.map(|bit| self.bits(bit))
    }

    /// The bytes in which words start at `first..=last`, checked once for many reads.
    pub(super) fn words(&self, first: u64, last: u64) -> &'a [u8] {
        match self.bytes(first..last.saturating_add(1)) {
            [] => &[],
            _ => &self.from_body[first as usize..last as usize + 8],
        }
    }

    #[inline]
    pub(crate) fn bytes(&self, range: Range<u64>) -> &'a [u8] {
        let mut blocks = range.start / BLOCK_BYTES as u64..range.end.div_ceil(BLOCK_BYTES as u64);
        match self.from_body.get(range.start as usize..range.end as usize) {
            Some(bytes) if range.end <= self.sound_bytes || blocks.all(|block| self.is_sound(block)) => bytes,
            _ => self.broken(),
        }
    }

    #[inline(always)]
    fn is_sound(&self, block: u64) -> bool {
        self.verified.get(block as usize).is_some_and(|flag| flag.load(Relaxed)) || self.verify(block)
    }

    #[inline]
    fn has_fault(&self) -> bool {
        self.file.faults.load(Relaxed) != self.faults_before
    }

    #[cold]
    #[inline(never)]
    fn verify(&self, block: u64) -> bool {
        if self.has_fault() || block >= self.file.blocks as u64 {
            return self.broken();
        }
        let at = block as usize;
        if let Err(error) = self.file.check(at) {
            *self.file.failure.lock().unwrap_or_else(PoisonError::into_inner) =
                Some((error.kind(), error.to_string()));
            return self.broken();
        }
        self.verified[at].store(true, Relaxed);
        if self.file.verified_blocks.fetch_add(1, Relaxed) > self.file.blocks as u64 / 4 {
            self.file.expect_a_scan();
        }
        true
    }

    /// Notes that what was read makes no sense, and returns something to go on with.
    #[cold]
    pub(crate) fn broken<T: Default>(&self) -> T {
        self.file.faults.fetch_add(1, Relaxed);
        T::default()
    }

    /// Asks the processor for a byte of the body that will be read soon.
    #[inline(always)]
    pub(crate) fn prefetch(&self, byte: u64) {
        simd::prefetch(self.from_body, byte as usize);
        if self.announces {
            self.announce(byte as usize / BLOCK_BYTES);
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_all(&self, bytes: impl Iterator<Item = u64> + Clone) {
        bytes.clone().for_each(|byte| simd::prefetch(self.from_body, byte as usize));
        if self.announces {
            bytes.for_each(|byte| self.announce(byte as usize / BLOCK_BYTES));
        }
    }

    #[cold]
    #[inline(never)]
    fn announce(&self, block: usize) {
        if self.verified.get(block).is_some_and(|flag| !flag.load(Relaxed)) {
            let Mapped { map, place, blocks, .. } = self.file;
            let start = place.start + (1 + block) * BLOCK_BYTES;
            announce(map, start..place.end.min(start + BLOCK_BYTES + OVERLAP_BYTES), Need::Soon);
            if self.file.checksums_announced.happen() {
                let start = place.start + (1 + blocks) * BLOCK_BYTES;
                announce(map, start..start + (blocks * 8).min(MOST_CHECKSUM_BYTES_FETCHED), Need::Soon);
            }
        }
    }

    /// `result`, unless damage to the file was met since this reader was made.
    #[inline]
    pub(crate) fn finish<T>(&self, result: T) -> Result<T> {
        if self.has_fault() { Err(self.error()) } else { Ok(result) }
    }

    #[cold]
    fn error(&self) -> Error {
        match &*self.file.failure.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((kind, message)) => Error::new(*kind, message),
            None => self.file.damaged("its tables contradict each other"),
        }
    }
}
