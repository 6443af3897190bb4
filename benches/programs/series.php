<?php
function main() {
    $sum = 0.0;
    for ($k = 1; $k <= 10000000; $k++) {
        if ($k % 2 == 1) $sum += 4 / (2 * $k - 1); else $sum -= 4 / (2 * $k - 1);
    }
    printf("%.6f\n", $sum);
}
main();
