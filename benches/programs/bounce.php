<?php
function main(): void {
    $tick = 0.00001;
    $altitude = 100.0;
    $speed = $contact = 0.0;
    for ($step = 1; $step <= 5000000; $step++) {
        $force = -9.81 - 0.002 * $speed * abs($speed);
        if ($altitude < 0) {
            $force = $force - 5000 * $altitude - 2 * $speed;
            $contact += $tick;
        }
        $speed += $force * $tick;
        $altitude += $speed * $tick;
    }
    printf("%.4f %.4f %.4f\n", $altitude, $speed, $contact);
}
main();
