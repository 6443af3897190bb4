<?php
$image = imagecreate(400, 200);
imagecolorallocate($image, 255, 255, 255);
$black = imagecolorallocate($image, 0, 0, 0);
$blue = imagecolorallocate($image, 0, 0, 255);
for ($bar = 0; $bar < 12; $bar++) {
    imagefilledrectangle($image, 20 + $bar * 31, 170 - ($bar * 37 + 20) % 150, 42 + $bar * 31, 180, $blue);
    imagestring($image, 2, 24 + $bar * 31, 184, (string) ($bar + 1), $black);
}
imageline($image, 10, 181, 390, 181, $black);
header("Content-Type: image/gif");
imagegif($image);
