//! Certificates for clients and peers.
