<?php
function main(): void {
    $prime = [];
    for ($round = 1; $round <= 5; $round++) {
        $primes = 0;
        for ($i = 0; $i <= 1000000; $i++) $prime[$i] = true;
        for ($i = 2; $i <= 1000000; $i++) {
            if ($prime[$i]) {
                $primes++;
                for ($j = $i * $i; $j <= 1000000; $j += $i) $prime[$j] = false;
            }
        }
    }
    echo $primes, "\n";
}
main();
