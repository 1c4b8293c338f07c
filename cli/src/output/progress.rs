//! A progress bar.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::text::printable;

/// A bar on standard error. It shows only on a terminal, and is erased when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    /// Work of `total` steps. Without a total there is a spinner and the time spent.
    pub fn new(label: &str, total: Option<u64>) -> Self {
        let (bar, template) = match total {
            Some(total) => (ProgressBar::new(total), "[{bar:30}] {percent:>3}%, {eta} left  {wide_msg}"),
            None => (ProgressBar::no_length(), "{spinner} {elapsed}  {wide_msg}"),
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = bar.with_style(style.progress_chars("=> ")).with_message(printable(label));
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Sets how many steps are done.
    pub fn set(&self, done: u64) {
        self.0.set_position(done);
    }

    /// Adds to the steps that are done.
    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }
}
