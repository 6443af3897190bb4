//! The oracle for `.htaccess` and server-side includes.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;

use super::{Account, Daemon, Site, free_port, write};

/// A private Apache that serves the account's `www/` under the same addresses.
pub fn apache(site: &Site, account: &Account) -> (Daemon, u16) {
    let (folder, port) = (site.root().parent().unwrap().to_owned(), free_port());
    std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o755)).unwrap();
    let modules = "mpm_prefork authz_core authz_host authz_user authz_groupfile authn_core authn_file auth_basic \
                   access_compat alias dir include mime rewrite setenvif";
    let load = |name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n");
    let (modules, pages) = (modules.split(' ').map(load).collect::<String>(), account.home.join("www"));
    let (login, pages) = (&account.login, pages.display());
    let settings = format!(
        "{modules}Listen 127.0.0.1:{port}\nServerName localhost\nUser www-data\nGroup www-data\nPidFile pid\n\
         ErrorLog log\nDefaultRuntimeDir .\nTypesConfig /dev/null\nDocumentRoot {pages}\nAlias /~{login} {pages}\n\
         AddType text/html .shtml\nAddOutputFilter INCLUDES .shtml\n<Directory {pages}>\nOptions +Includes\n\
         SSILegacyExprParser on\nAllowOverride All\nRequire all granted\n</Directory>\n"
    );
    write(&folder.join("httpd.conf"), settings);
    let mut command = Command::new("/usr/sbin/apache2");
    command.arg("-d").arg(&folder).args(["-f", "httpd.conf", "-DNO_DETACH"]).env("TZ", "UTC");
    (Daemon::start(&mut command, port, Signal::TERM), port)
}
