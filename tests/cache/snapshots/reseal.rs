//! Puts a changed snapshot's checksums right, so that the damage reaches the decoder. It follows `docs/formats.md`.

/// The signature and the version.
pub const HEAD_BYTES: usize = 24;

pub fn reseal(snapshot: &mut [u8]) {
    let (mut rest, mut checksum) = (snapshot, crc32fast::Hasher::new());
    let mut seal = |len: usize| {
        let (part, stated) = std::mem::take(&mut rest).split_at_mut_checked(len)?;
        let (stated, after) = stated.split_first_chunk_mut()?;
        checksum.update(part);
        (*stated, rest) = (checksum.clone().finalize().to_le_bytes(), after);
        Some(part.first_chunk().map_or(0, |&length| u64::from_le_bytes(length) as usize))
    };
    seal(HEAD_BYTES);
    while let Some(len @ 1..) = seal(size_of::<u64>()) {
        seal(len);
    }
}
