//! The forms in which results are printed.

/// How results are printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Aligned columns, for people
    #[default]
    Table,
    /// A header and one row for each result
    Csv,
    /// One object, with the rows under "results"
    Json,
}
