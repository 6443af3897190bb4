<?php
ob_start();
$balance = 250000;
$rate = 0.055 / 12;
$payment = $balance * $rate / (1 - (1 + $rate) ** -360);
for ($month = 1; $month <= 360; $month++) {
    $interest = $balance * $rate;
    $balance = $balance + $interest - $payment;
    printf("<tr><td>%d</td><td>%.2f</td><td>%.2f</td><td>%.2f</td></tr>\n", $month, $interest, $payment - $interest, abs($balance));
}
