//! Turns a file's bytes into its content: counts them, and undoes compression.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, anyhow, bail};
use liblzma::stream::{CONCATENATED, Stream};

const HEAD_BYTES: u64 = 4096;
/// Less than this may be the last bytes of a binary key.
const SHORTEST_LOG: usize = 9;
/// Downloads are sometimes compressed twice; an archive that holds itself must not loop.
const MAX_LAYERS: usize = 3;
/// A decompressor may use at most 1 GiB, whatever the file's header asks for.
const WINDOW_LOG_MAX: u32 = 30;

/// Files that get mistaken for traces: where their signature lies, the signature, and what to do.
const FOREIGN: [(usize, &[u8], &str); 9] = [
    (0, b"PK\x03\x04", "a zip archive or a spreadsheet: unpack it, or save it as CSV"),
    (0, b"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook: save it as CSV"),
    (4, b"1AY&SY", "compressed with bzip2: pipe it through `bzip2 -dc`"),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4: pipe it through `lz4 -dc`"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive: unpack it"),
    (257, b"ustar\0", "a tar archive: unpack it"),
    (257, b"ustar  \0", "a tar archive: unpack it"),
    (0, b"PAR1\x15", "a Parquet file: export it as CSV"),
    (0, b"SQLite format 3\0", "an SQLite database: export it as CSV"),
];

pub type Input = Box<dyn Read + Send>;

/// A stream whose first bytes can be looked at before it is read.
pub struct Source {
    pub head: Vec<u8>,
    rest: Input,
}

impl Source {
    fn peek(mut rest: Input) -> Result<Self> {
        let mut head = Vec::new();
        match rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head) {
            Ok(_) => Ok(Self { head, rest }),
            Err(error) if is_binary(&head) => bail!("byte {}: {error}", head.len()),
            Err(error) => bail!("line {}: {error}", memchr::memchr_iter(b'\n', &head).count() + 1),
        }
    }

    /// A log that is truncated in place begins with as many NULs as it had bytes. Returns how many have gone.
    pub fn skip_leading_nuls(self) -> Result<(Self, u64)> {
        if self.head.first() != Some(&0) {
            return Ok((self, 0));
        }
        let (mut input, mut nuls) = (BufReader::new(self.into_input()), 0);
        loop {
            let bytes = input.fill_buf().map_err(|error| anyhow!("byte {nuls}: {error}"))?;
            let run = bytes.iter().take_while(|&&byte| byte == 0).count();
            if run == 0 {
                break;
            }
            input.consume(run);
            nuls += run as u64;
        }
        let rest = Self::peek(Box::new(input))?;
        if rest.head.contains(&b'\n')
            && rest.head.len() >= SHORTEST_LOG
            && !rest.head.contains(&0)
            && !is_binary(&rest.head)
        {
            return Ok((rest, nuls));
        }
        Ok((Self::peek(Box::new(io::repeat(0).take(nuls).chain(rest.into_input())))?, 0))
    }

    pub fn into_input(self) -> Input {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }
}

/// Whether more than one byte in a hundred is a control character that text does not use.
pub fn is_binary(head: &[u8]) -> bool {
    100 * head.iter().filter(|byte| matches!(byte, 0..=8 | 14..=26 | 28..=31)).count() > head.len()
}

/// Decompresses `reader` if its content calls for it, and adds the bytes taken from it to `bytes_read`.
pub fn unpack(reader: impl Read + Send + 'static, bytes_read: Arc<AtomicU64>) -> Result<Source> {
    let mut source = Source::peek(Box::new(Counted { reader, bytes_read }))?;
    for _ in 0..=MAX_LAYERS {
        let (codec, decoder): (_, Input) = match source.head[..] {
            [0x1f, 0x8b, 8, ..] | [0x1f, 0x8b] => {
                ("gzip", Box::new(flate2::read::MultiGzDecoder::new(source.into_input())))
            }
            [0xfd, b'7', b'z', ..] => {
                let stream = Stream::new_stream_decoder(1 << WINDOW_LOG_MAX, CONCATENATED)?;
                ("xz", Box::new(liblzma::read::XzDecoder::new_stream(source.into_input(), stream)))
            }
            // The second is a skippable frame, which parallel compressors put first.
            [0x28, 0xb5, 0x2f, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(source.into_input())?;
                decoder.window_log_max(WINDOW_LOG_MAX)?;
                ("zstd", Box::new(decoder))
            }
            _ => return refuse_foreign(&source.head).map(|()| source),
        };
        source = Source::peek(Box::new(Decompressed { codec, decoder }))?;
    }
    bail!("compressed more than {MAX_LAYERS} times over: unpack it first")
}

fn refuse_foreign(head: &[u8]) -> Result<()> {
    for (offset, signature, advice) in FOREIGN {
        if head.get(offset..).is_some_and(|bytes| bytes.starts_with(signature)) {
            bail!("this is {advice}");
        }
    }
    Ok(())
}

struct Counted<R> {
    reader: R,
    bytes_read: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.reader.read(buffer) {
                Ok(count) => {
                    self.bytes_read.fetch_add(count as u64, Ordering::Relaxed);
                    return Ok(count);
                }
                // Retried here, so that no layer above has to.
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

/// Puts a decompressor's errors into words that name the cause.
struct Decompressed {
    codec: &'static str,
    decoder: Input,
}

impl Read for Decompressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let state = match error.kind() {
                io::ErrorKind::UnexpectedEof => "truncated",
                _ => "damaged or unreadable",
            };
            io::Error::other(format!("the {} data is {state} ({error})", self.codec))
        })
    }
}
