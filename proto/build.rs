//! Generates the gRPC code. `protox` parses the files, so nobody needs `protoc`.

const FILES: [&str; 5] = ["backup.proto", "cluster.proto", "log.proto", "map.proto", "raft.proto"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for file in FILES {
        println!("cargo::rerun-if-changed={file}");
    }
    tonic_prost_build::configure().bytes(".").compile_fds(protox::compile(FILES, ["."])?)?;
    Ok(())
}
