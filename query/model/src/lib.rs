//! Values, documents, the catalog, indexes and access control, shared by every query language.
