//! The CGI/1.1 variables of a request. The server's own environment is never among them.

use http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, COOKIE};

use super::Request;

pub fn all(request: &Request) -> Vec<(String, Vec<u8>)> {
    let (head, peer) = (&request.head, &request.peer);
    let mut variables = Vec::with_capacity(16 + head.headers.len());
    let mut add = |name: &str, value: &[u8]| variables.push((name.to_owned(), value.to_vec()));

    let (host, port) = Request::host(head).unwrap_or(("localhost", Some(peer.server.port())));
    add("GATEWAY_INTERFACE", b"CGI/1.1");
    add("SERVER_SOFTWARE", concat!("ms2/", env!("CARGO_PKG_VERSION")).as_bytes());
    add("SERVER_NAME", host.as_bytes());
    add("SERVER_PORT", port.unwrap_or(if peer.https { 443 } else { 80 }).to_string().as_bytes());
    add("SERVER_PROTOCOL", format!("{:?}", head.version).as_bytes());
    add("REQUEST_METHOD", head.method.as_str().as_bytes());
    add("REQUEST_URI", head.uri.path_and_query().map_or("", |target| target.as_str()).as_bytes());
    add("SCRIPT_NAME", request.script_name().as_bytes());
    add("PATH_INFO", &Request::decode_part_in(request.path_info(), request.charset));
    add("QUERY_STRING", head.uri.query().unwrap_or_default().as_bytes());
    let visitor = peer.visitor.ip().to_string();
    add("REMOTE_ADDR", visitor.as_bytes());
    // CGI/1.1 asks for the address here when the name is not looked up.
    add("REMOTE_HOST", visitor.as_bytes());
    add("REMOTE_PORT", peer.visitor.port().to_string().as_bytes());
    if peer.https {
        add("HTTPS", b"on");
    }
    if request.credentials().is_some() {
        add("AUTH_TYPE", b"Basic");
    }
    if !request.body.is_empty() && !head.headers.contains_key(CONTENT_LENGTH) {
        add("CONTENT_LENGTH", request.body.len().to_string().as_bytes());
    }
    for name in head.headers.keys() {
        // `HTTP_PROXY` is taken for a proxy setting by much software, and `A_B` could pose as `A-B`.
        if name == "proxy" || name.as_str().contains('_') {
            continue;
        }
        let basic = name == AUTHORIZATION && request.credentials().is_some();
        if !basic {
            let prefix = if name == CONTENT_TYPE || name == CONTENT_LENGTH { "" } else { "HTTP_" };
            let values: Vec<_> = head.headers.get_all(name).iter().map(|value| value.as_bytes()).collect();
            let joined = values.join(if name == COOKIE { &b"; "[..] } else { b", " });
            let variable = format!("{prefix}{}", name.as_str().to_ascii_uppercase().replace('-', "_"));
            add(&variable, request.charset.decode_value(&joined).as_bytes());
        }
    }
    variables.retain(|(name, _)| request.extra_variables.iter().all(|(extra, _)| extra != name));
    variables.extend(request.extra_variables.iter().cloned());
    variables
}
