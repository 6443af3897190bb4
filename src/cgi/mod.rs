//! The request and the response, as a script of any language sees them.

mod body;
pub mod cookies;
pub mod errors;
pub mod file_reply;
mod form;
pub mod media;
mod multipart;
mod reply;
mod request;
mod response;
pub mod unsent;
pub mod uploads;
mod variables;

pub use body::{Body, Upload};
pub use form::Form;
pub use reply::{Reply, ReplyBody};
pub use request::{Peer, Request};
pub use response::Response;
