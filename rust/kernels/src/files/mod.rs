//! Parsers of text files, which threads and ranks share out by runs of lines.
pub mod delimited;
pub mod libsvm;
pub mod lines;
