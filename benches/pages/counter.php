<?php
$file = fopen("hits-php", "c+");
flock($file, LOCK_EX);
$hits = (int) fgets($file) + 1;
rewind($file);
fwrite($file, (string) $hits);
fclose($file);
echo $hits, "\n";
