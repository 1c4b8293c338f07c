//! A snapshot's outer layer, as `docs/formats.md` defines it: a signature, a version and checksummed blocks.

use std::io::{Read, Write};

use super::error::SnapshotError;

const SIGNATURE: &[u8] = b"sharded-mfu snapshot";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    One = 1,
    Two = 2,
}

pub struct BlockWriter<'a> {
    output: &'a mut dyn Write,
    /// Of all parts so far, so that a block cannot be lost or moved unnoticed.
    checksum: crc32fast::Hasher,
    pub bytes: u64,
}

impl<'a> BlockWriter<'a> {
    pub fn begin(output: &'a mut dyn Write) -> Result<Self, SnapshotError> {
        let mut writer = Self { output, checksum: crc32fast::Hasher::new(), bytes: 0 };
        writer.write_part(&[SIGNATURE, &(Version::Two as u32).to_le_bytes()].concat())?;
        Ok(writer)
    }

    /// An empty block ends the snapshot.
    pub fn write(&mut self, block: &[u8]) -> Result<(), SnapshotError> {
        self.write_part(&(block.len() as u64).to_le_bytes())?;
        if block.is_empty() { self.output.flush().map_err(SnapshotError::Io) } else { self.write_part(block) }
    }

    fn write_part(&mut self, part: &[u8]) -> Result<(), SnapshotError> {
        self.checksum.update(part);
        let checksum = self.checksum.clone().finalize().to_le_bytes();
        self.bytes += (part.len() + checksum.len()) as u64;
        self.output.write_all(part).and_then(|()| self.output.write_all(&checksum)).map_err(SnapshotError::Io)
    }
}

pub struct BlockReader<'a> {
    input: &'a mut dyn Read,
    checksum: crc32fast::Hasher,
    bytes: u64,
}

impl<'a> BlockReader<'a> {
    pub fn begin(input: &'a mut dyn Read) -> Result<(Self, Version), SnapshotError> {
        let mut reader = Self { input, checksum: crc32fast::Hasher::new(), bytes: 0 };
        let mut signature = Vec::new();
        let outcome = reader.read_exactly(SIGNATURE.len() as u64, &mut signature);
        if !SIGNATURE.starts_with(&signature) {
            return Err(SnapshotError::NotASnapshot);
        }
        outcome?;
        reader.checksum.update(SIGNATURE);
        match u32::from_le_bytes(reader.read_number()?) {
            1 => Ok((reader, Version::One)),
            2 => Ok((reader, Version::Two)),
            0 => Err(reader.corrupted()),
            version => Err(SnapshotError::NewerVersion { version }),
        }
    }

    /// Empty at the end. Nothing past that is read.
    pub fn read(&mut self, block: &mut Vec<u8>) -> Result<(), SnapshotError> {
        block.clear();
        match u64::from_le_bytes(self.read_number()?) {
            0 => Ok(()),
            len => self.read_part(len, block),
        }
    }

    /// For the block that was read last.
    pub fn corrupted(&self) -> SnapshotError {
        SnapshotError::Corrupted { before: self.bytes }
    }

    fn read_number<const BYTES: usize>(&mut self) -> Result<[u8; BYTES], SnapshotError> {
        let mut part = Vec::new();
        self.read_part(BYTES as u64, &mut part)?;
        Ok(part.try_into().expect("a part has the length that was asked for"))
    }

    fn read_part(&mut self, len: u64, part: &mut Vec<u8>) -> Result<(), SnapshotError> {
        let mut stated = Vec::new();
        self.read_exactly(len, part)?;
        self.read_exactly(size_of::<u32>() as u64, &mut stated)?;
        self.checksum.update(part);
        if stated == self.checksum.clone().finalize().to_le_bytes() { Ok(()) } else { Err(self.corrupted()) }
    }

    /// The buffer grows with what arrives, never with what a length claims.
    fn read_exactly(&mut self, len: u64, buffer: &mut Vec<u8>) -> Result<(), SnapshotError> {
        let read = self.input.take(len).read_to_end(buffer).map_err(SnapshotError::Io)? as u64;
        self.bytes += read;
        if read == len { Ok(()) } else { Err(SnapshotError::Truncated { len: self.bytes }) }
    }
}
