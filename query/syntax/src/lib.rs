//! The FQL v10 grammar: parser, syntax tree, printer and diagnostics.
