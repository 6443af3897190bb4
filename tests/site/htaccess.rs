//! Folders that .htaccess guards.
