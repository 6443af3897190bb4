<?php
$db = new mysqli("p:127.0.0.1", "app", "secret", null, DATABASE_PORT);
foreach ($db->query("select id, name, price from shop.items order by id")->fetch_all() as [$id, $name, $price]) {
    echo "<tr><td>$id<td>", htmlspecialchars($name), "<td>$price\n";
}
