//! Labelled images.

use std::fmt;
use std::path::{Path, PathBuf};

use phasetree::Runtime;

use crate::nn::error::refuse;
use crate::nn::formats::{idx, parse_file};
use crate::nn::{Error, Network, Runner};

/// Images of one size, a byte a pixel, each with its class. A network sees a pixel divided by 255.
#[derive(Clone, PartialEq, Eq)]
pub struct Dataset {
    pixels: Vec<u8>,
    labels: Vec<u8>,
}

impl Dataset {
    /// Takes the images one after another, and a label for each.
    ///
    /// # Errors
    /// If there are none, or the pixels do not divide among the labels.
    pub fn new(pixels: Vec<u8>, labels: Vec<u8>) -> Result<Self, Error> {
        if pixels.is_empty() || !pixels.len().is_multiple_of(labels.len()) {
            refuse!("{} pixels are not one image for each of {} labels", pixels.len(), labels.len());
        }
        Ok(Self { pixels, labels })
    }

    /// Parses a pair of IDX files, each of which may be compressed with gzip.
    ///
    /// # Errors
    /// If either is damaged, or they do not hold the same number of samples.
    pub fn from_idx(images: &[u8], labels: &[u8]) -> Result<Self, Error> {
        let images = idx::parse(images).map_err(|error| error.at("images"))?;
        Self::pair(images, idx::parse(labels).map_err(|error| error.at("labels"))?)
    }

    /// Reads the training set and the test set from a folder laid out as MNIST is: `train-images-idx3-ubyte`,
    /// `train-labels-idx1-ubyte` and the same with `t10k`, each with or without `.gz`.
    ///
    /// ```no_run
    /// let (train, test) = phasetree_kernels::nn::Dataset::load("/usr/share/datasets/fashion-mnist")?;
    /// assert_eq!((train.samples(), test.samples(), test.features()), (60_000, 10_000, 784));
    /// # Ok::<(), phasetree_kernels::nn::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a file is missing or damaged, or the two sets do not agree.
    pub fn load(folder: impl AsRef<Path>) -> Result<(Self, Self), Error> {
        let folder = folder.as_ref();
        let set = |name: &str| {
            let (images, labels) = (find(folder, name, "images", 3)?, find(folder, name, "labels", 1)?);
            Self::pair(parse_file(&images, idx::parse)?, parse_file(&labels, idx::parse)?)
                .map_err(|error| error.at(format_args!("{} and {}", images.display(), labels.display())))
        };
        let (train, test) = (set("train")?, set("t10k")?);
        if train.features() != test.features() {
            let (folder, train, test) = (folder.display(), train.features(), test.features());
            refuse!("{folder}: training images have {train} pixels, but test images have {test}");
        }
        Ok((train, test))
    }

    fn pair(images: (Vec<usize>, Vec<u8>), labels: (Vec<usize>, Vec<u8>)) -> Result<Self, Error> {
        match (&images.0[..], &labels.0[..]) {
            ([count, _, ..], [labelled]) if count == labelled => Self::new(images.1, labels.1),
            (images, labels) => {
                refuse!("expected images [n, height, width] and labels [n], found {images:?} and {labels:?}")
            }
        }
    }

    /// The number of images.
    pub fn samples(&self) -> usize {
        self.labels.len()
    }

    /// The pixels in an image.
    pub fn features(&self) -> usize {
        self.pixels.len() / self.labels.len()
    }

    /// One more than the highest label.
    pub fn classes(&self) -> usize {
        self.labels.iter().max().map_or(0, |&label| usize::from(label) + 1)
    }

    /// The share of the images for which the largest output of `network` is at their label.
    ///
    /// # Errors
    /// If the network's samples are not the size of an image.
    pub fn accuracy(&self, network: &Network, runtime: &Runtime) -> Result<f64, Error> {
        const BATCH: usize = 128;
        if network.input_len() != self.features() {
            return Err(network.wrong_input(format_args!("[{}, {}]", self.samples(), self.features())));
        }
        let mut runner = Runner::new(runtime, network)?;
        let mut right = 0;
        for (pixels, labels) in self.pixels.chunks(BATCH * self.features()).zip(self.labels.chunks(BATCH)) {
            let input: Vec<f32> = pixels.iter().copied().map(brightness).collect();
            for (scores, &label) in runner.forward(&input)?.chunks(network.output_len()).zip(labels) {
                let own = scores.get(usize::from(label));
                let beaten = own.map(|own| scores.iter().filter(|&score| score < own).count());
                right += usize::from(beaten == Some(scores.len() - 1));
            }
        }
        Ok(right as f64 / self.samples() as f64)
    }

    pub(super) fn image(&self, sample: usize) -> &[u8] {
        &self.pixels[sample * self.features()..][..self.features()]
    }

    pub(super) fn label(&self, sample: usize) -> usize {
        self.labels[sample].into()
    }
}

#[inline(always)]
pub(super) fn brightness(pixel: u8) -> f32 {
    f32::from(pixel) / 255.0
}

/// Some unpackers turn the dash before `idx` into a dot.
fn find(folder: &Path, set: &str, role: &str, axes: usize) -> Result<PathBuf, Error> {
    let spellings = [("-", ""), ("-", ".gz"), (".", ""), (".", ".gz")];
    let paths =
        spellings.map(|(joint, suffix)| folder.join(format!("{set}-{role}{joint}idx{axes}-ubyte{suffix}")));
    paths.iter().find(|path| path.is_file()).cloned().ok_or_else(|| {
        Error::new(format!(
            "cannot find {}, with or without .gz; give a folder of IDX files, such as Debian's \
             dataset-fashion-mnist installs in /usr/share/datasets/fashion-mnist",
            paths[0].display()
        ))
    })
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset")
            .field("samples", &self.samples())
            .field("features", &self.features())
            .finish()
    }
}
