<?php
function tak($x, $y, $z) { return $y >= $x ? $z : tak(tak($x - 1, $y, $z), tak($y - 1, $z, $x), tak($z - 1, $x, $y)); }
echo tak(28, 19, 10), "\n";
