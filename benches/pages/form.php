<?php
$email = $_GET["email"] ?? "";
setcookie("visits", (string) ((int) ($_COOKIE["visits"] ?? 0) + 1));
if (preg_match('/^[a-z0-9.]+@[a-z0-9.]+$/', $email)) {
    echo "<p>", htmlspecialchars($_GET["name"] ?? ""), " ordered ", (int) $_GET["quantity"] * 2, ": ", md5($email), "</p>\n";
}
readfile("footer.html");
