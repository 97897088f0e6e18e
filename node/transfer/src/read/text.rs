//! A file as a stream of UTF-8 with `\n` at the end of each line, whatever its compression and encoding.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use flate2::bufread::MultiGzDecoder;

use crate::{Error, Result};

const CHUNK_BYTES: usize = 64 << 10;

/// How much of a file its layout is judged by, and how much text outside ASCII its code page.
const SAMPLE_BYTES: usize = 256 << 10;

/// Stands for bytes that the encoding lacks. It is not UTF-8, so their row is rejected rather than altered.
const DAMAGE: u8 = 0xFF;

pub(super) struct TextFile<'a> {
    pub(super) path: &'a Path,
    encoding: &'static Encoding,
    mark_bytes: usize,
    is_guess: bool,
}

impl<'a> TextFile<'a> {
    /// Finds the encoding: by its mark, else by `label`, else by the bytes.
    pub(super) fn examine(path: &'a Path, label: Option<&str>) -> Result<Self> {
        let failed = |error| Error::in_file(path, error);
        let named = label.map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes())
                .ok_or_else(|| Error(format!("There is no encoding `{label}`; give one such as windows-1252")))
        });
        let mut start = Vec::new();
        bytes(path, None).and_then(|input| input.take(4).read_to_end(&mut start)).map_err(failed)?;
        if start == b"PK\x03\x04" || start == b"\xD0\xCF\x11\xE0" {
            return Err(Error::in_file(path, "this is an archive or a workbook; unpack it, or save it as CSV"));
        }
        if matches!(start[..], [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF]) {
            return Err(Error::in_file(path, "this is UTF-32; save it as UTF-8"));
        }
        let known = Encoding::for_bom(&start).or(named.transpose()?.map(|encoding| (encoding, 0)));
        let (encoding, mark_bytes) = known.unwrap_or((dunlin_text::encoding_without_mark(&start), 0));
        let guess = if known.is_none() && encoding == UTF_8 { code_page(path).map_err(failed)? } else { None };
        Ok(Self { path, encoding: guess.unwrap_or(encoding), mark_bytes, is_guess: guess.is_some() })
    }

    pub(super) fn guessed_encoding(&self) -> Option<&'static str> {
        self.is_guess.then(|| self.encoding.name())
    }

    pub(super) fn head(&self) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        let read = self.open(None)?.take(SAMPLE_BYTES as u64).read_to_end(&mut head);
        read.map(|_| head).map_err(|error| Error::in_file(self.path, error))
    }

    pub(super) fn open<'p>(&self, progress: Option<&'p AtomicU64>) -> Result<Text<'p>> {
        let failed = |error| Error::in_file(self.path, error);
        let mut input = bytes(self.path, progress).map_err(failed)?;
        input.read_exact(&mut [0; 3][..self.mark_bytes]).map_err(failed)?;
        let decoder = (self.encoding != UTF_8).then(|| self.encoding.new_decoder_without_bom_handling());
        Ok(Text { input, decoder, chunk: Vec::new(), position: 0, follows_return: false, has_ended: false })
    }
}

/// The likeliest code page, or `None` for UTF-8. A few damaged bytes among good UTF-8 do not make it a code page.
fn code_page(path: &Path) -> io::Result<Option<&'static Encoding>> {
    let (mut input, mut chunk, mut sample) = (bytes(path, None)?, Vec::new(), Vec::new());
    let (mut good, mut bad) = (0, 0);
    while (&mut input).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? > 0 {
        (&mut input).take(CHUNK_BYTES as u64).read_until(b'\n', &mut chunk)?;
        for line in chunk.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii()) {
            for part in line.utf8_chunks() {
                good += part.valid().chars().filter(|character| !character.is_ascii()).count();
                bad += part.invalid().len();
            }
            if sample.len() < SAMPLE_BYTES {
                sample.extend_from_slice(line);
            }
        }
        chunk.clear();
    }
    Ok((bad > good).then(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&sample, true);
        detector.guess(None, Utf8Detection::Deny)
    }))
}

fn bytes<'p>(path: &Path, progress: Option<&'p AtomicU64>) -> io::Result<Box<dyn BufRead + 'p>> {
    let mut input = BufReader::with_capacity(CHUNK_BYTES, Counted { file: File::open(path)?, progress });
    if input.fill_buf()?.starts_with(b"\x1F\x8B") {
        return Ok(Box::new(BufReader::with_capacity(CHUNK_BYTES, MultiGzDecoder::new(input))));
    }
    Ok(Box::new(input))
}

struct Counted<'p> {
    file: File,
    progress: Option<&'p AtomicU64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        if let Some(progress) = self.progress {
            progress.fetch_add(count as u64, Ordering::Relaxed);
        }
        Ok(count)
    }
}

pub(super) struct Text<'p> {
    input: Box<dyn BufRead + 'p>,
    decoder: Option<Decoder>,
    chunk: Vec<u8>,
    position: usize,
    follows_return: bool,
    has_ended: bool,
}

impl Text<'_> {
    fn refill(&mut self) -> io::Result<()> {
        let source = self.input.fill_buf()?;
        self.has_ended = source.is_empty();
        self.position = 0;
        self.chunk.clear();
        let used = if let Some(decoder) = &mut self.decoder {
            self.chunk.resize(CHUNK_BYTES, 0);
            let (result, used, written) =
                decoder.decode_to_utf8_without_replacement(source, &mut self.chunk, self.has_ended);
            self.chunk.truncate(written);
            self.chunk.extend(matches!(result, DecoderResult::Malformed(..)).then_some(DAMAGE));
            used
        } else {
            self.chunk.extend_from_slice(source);
            source.len()
        };
        self.input.consume(used);
        if self.follows_return || self.chunk.contains(&b'\r') {
            self.chunk.retain_mut(|byte| {
                let is_repeat = std::mem::replace(&mut self.follows_return, *byte == b'\r') && *byte == b'\n';
                if *byte == b'\r' {
                    *byte = b'\n';
                }
                !is_repeat
            });
        }
        Ok(())
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.position == self.chunk.len() && !self.has_ended {
            self.refill()?;
        }
        Ok(&self.chunk[self.position..])
    }

    fn consume(&mut self, count: usize) {
        self.position += count;
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
