//! Requests to each of a server's front ends.

use dunlin_api::{Answer, Client};
use serde_json::{Value, json};

use crate::support::Place;

#[derive(Clone, Copy, Debug)]
pub enum FrontEnd {
    V10,
    /// In the shell's notation.
    V4,
    GraphQl,
    /// A GraphQL schema to import.
    Import,
    /// FSL files to push, each after a line of `// file NAME`.
    Push,
}

/// A client of the server that is running in `place` with the root secret `root`.
pub fn root_client(place: &Place) -> Client {
    Client::new(&place.read("dunlin-data/endpoint"), "root").unwrap()
}

impl FrontEnd {
    /// A body that is not JSON is given as a string.
    pub async fn ask(self, client: &Client, text: &str, headers: &[(&str, &str)]) -> Answer {
        let (path, header, body) = match self {
            Self::V10 => ("/query/1", ("x-typecheck", "false"), json!({ "query": text }).to_string()),
            Self::V4 => {
                let body = dunlin_v4_notation::translate(text).unwrap()[0].wire.to_string();
                ("/", ("x-faunadb-api-version", "4"), body)
            }
            Self::GraphQl => ("/graphql", ("content-type", "application/json"), json!({ "query": text }).to_string()),
            Self::Import => ("/import", ("content-type", "text/plain"), text.to_owned()),
            Self::Push => {
                let part =
                    |(name, file)| format!("--B\r\ncontent-disposition: form-data; name=\"{name}\"\r\n\r\n{file}\r\n");
                let files = text.split("// file ").filter_map(|file| file.split_once('\n'));
                let body = files.map(part).collect::<String>() + "--B--\r\n";
                ("/schema/1/update?force=true", ("content-type", "multipart/form-data; boundary=B"), body)
            }
        };
        let headers = Vec::from_iter(headers.iter().chain([&header]).map(|(name, value)| (*name, (*value).to_owned())));
        let reply = client.request("POST", path, &headers, body.into()).await.unwrap();
        let (status, body) = (reply.status(), reply.bytes().await.unwrap());
        Answer { status, body: serde_json::from_slice(&body).unwrap_or_else(|_| String::from_utf8_lossy(&body).into()) }
    }

    /// The result of a request that must succeed.
    pub async fn expect(self, client: &Client, text: &str) -> Value {
        let Answer { status, body } = self.ask(client, text, &[]).await;
        assert!(status < 300 && body["errors"].is_null(), "{text:.200} gave {status} {body}");
        body[if matches!(self, Self::V4) { "resource" } else { "data" }].clone()
    }
}
