//! The files of the page, which are part of the program.

use hyper::StatusCode;

use super::{
    failure::{Failure, Outcome},
    reply::Reply,
};

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files!(
    "index.html",
    "style.css",
    "icon.svg",
    "address.js",
    "api.js",
    "details.js",
    "dom.js",
    "download.js",
    "facets.js",
    "filter.js",
    "footer.js",
    "grid.js",
    "heading.js",
    "histogram.js",
    "jump.js",
    "list.js",
    "main.js",
    "navigation.js",
    "notices.js",
    "pages.js",
    "place.js",
    "row.js",
    "scroller.js",
    "sources.js",
    "state.js",
    "trail.js",
    "view.js",
    "watch.js"
);

pub(super) fn file(path: &str, has_token: bool) -> Outcome<Reply> {
    let name = if path == "/" { "index.html" } else { path.strip_prefix('/').unwrap_or_default() };
    let (_, content) = FILES.iter().find(|(own, _)| *own == name).ok_or_else(Failure::no_such_path)?;
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let mut reply = Reply::new(content_type, *content);
    if name == "index.html" && !has_token {
        reply.status = StatusCode::UNAUTHORIZED;
    }
    Ok(reply)
}
