use super::*;
use crate::PATIENCE;

/// The two ends of a connection from `a` to `b`.
async fn connect(network: &Network) -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = network.relay("a", "b", listener.local_addr().unwrap().port()).unwrap();
    let a = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    (a, listener.accept().await.unwrap().0)
}

#[tokio::test]
async fn a_cut_holds_back_one_direction_and_its_close_until_it_heals() {
    let network = Network::start().unwrap();
    let (mut a, mut b) = connect(&network).await;
    let cut = network.cut(|from, to| (from, to) == ("a", "b"));
    a.write_all(b"late").await.unwrap();
    a.shutdown().await.unwrap();
    for byte in 0..20 {
        b.write_u8(byte).await.unwrap();
        assert_eq!(a.read_u8().await.unwrap(), byte);
    }
    assert_eq!(b.try_read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);

    drop(cut);
    let mut arrived = String::new();
    b.read_to_string(&mut arrived).await.unwrap();
    assert_eq!(arrived, "late");
}

#[tokio::test]
async fn delays_add_up_and_are_never_short() {
    let network = Network::start().unwrap();
    let (one, two) = ("prod.us.cluster-1.replica-1.0", "prod.us.coordinators.replica-2");
    let _distance = network.separate_replicas(Duration::from_millis(10));
    let _congestion = network.delay(Duration::from_millis(7), move |from, _| from == one);
    assert!(network.measure_round_trip(one, two).await.unwrap() >= Duration::from_millis(17));
}

/// If each of its 512 or more chunks waited its turn, this would run out of patience.
#[tokio::test]
async fn a_delay_does_not_limit_throughput() {
    let network = Network::start().unwrap();
    let (mut a, mut b) = connect(&network).await;
    let _delay = network.delay(PATIENCE / 200, |_, _| true);
    let sent = (0..=250).collect::<Vec<u8>>().repeat((32 << 20) / 250);
    let mut arrived = vec![0; sent.len()];
    let exchange = async { tokio::try_join!(a.write_all(&sent), b.read_exact(&mut arrived)) };
    tokio::time::timeout(PATIENCE, exchange).await.unwrap().unwrap();
    assert!(arrived == sent);
}

#[tokio::test]
async fn a_tunnel_leads_only_to_listed_ports() {
    let (network, directory) = (Network::start().unwrap(), tempfile::tempdir().unwrap());
    let listeners = [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let [listed, unlisted] = listeners.each_ref().map(|listener| listener.local_addr().unwrap().port());
    let ports = directory.path().join("ports.json");
    std::fs::write(&ports, format!(r#"{{ "nodes": [{{ "name": "b", "peer": {listed} }}] }}"#)).unwrap();
    let proxy = network.serve_peers(ports).unwrap();
    for (port, status) in [(listed, b"HTTP/1.1 200"), (unlisted, b"HTTP/1.1 403")] {
        let (mut stream, mut answer) = (TcpStream::connect(&proxy).await.unwrap(), [0; 12]);
        let request = format!("CONNECT 127.0.0.1:{port} HTTP/1.1\r\nUser-Agent: dunlin (a)\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        stream.read_exact(&mut answer).await.unwrap();
        assert_eq!(&answer, status);
    }
}
