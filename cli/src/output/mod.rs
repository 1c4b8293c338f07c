//! Results as a table, CSV, JSON or a plot, and progress while they are made.

mod chart;
mod format;
mod progress;
mod table;
mod text;

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

pub use chart::{Axis, Chart, Point, Scale, Series};
pub use format::Format;
pub use progress::Progress;
pub use table::{Cell, Table};
pub use text::{counted, grouped, printable};

/// Where results go.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct OutputOptions {
    /// How to print the results
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "FORM")]
    pub output: Format,

    /// Also draw the results in this file
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

impl OutputOptions {
    /// Refuses a plot path that cannot work. Call it before a long run.
    pub fn check(&self) -> Result<()> {
        let Some(path) = &self.plot else { return Ok(()) };
        // This also keeps `--plot trace.csv` from overwriting a trace.
        let is_svg = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
        ensure!(is_svg, "--plot {path:?}: the plot is SVG, so its name must end in .svg");
        ensure!(!path.is_dir(), "--plot {path:?}: that is a folder");
        if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
            ensure!(folder.is_dir(), "--plot {path:?}: there is no folder {folder:?}");
        }
        Ok(())
    }

    /// Prints the table in the chosen form.
    pub fn print(&self, table: &Table) -> Result<()> {
        let text = table.render(self.output)?;
        let mut stdout = io::stdout().lock();
        match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
            // The reader, such as `head`, has all that it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write to standard output"),
        }
    }

    /// Prints lines beside the results, on standard error.
    pub fn print_notes(&self, notes: &[String]) {
        for note in notes {
            // A closed standard error is no reason to stop.
            let _ = writeln!(io::stderr(), "{}", printable(note));
        }
    }

    /// Draws the charts one above another, if a plot was asked for.
    pub fn save_plot(&self, charts: &[Chart]) -> Result<()> {
        let Some(path) = &self.plot else { return Ok(()) };
        fs::write(path, chart::to_svg(charts)).with_context(|| format!("cannot write the plot to {path:?}"))
    }
}
