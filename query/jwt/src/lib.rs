//! JSON Web Tokens and their key sets.
