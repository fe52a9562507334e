SELECT dest, a.dep_delay AS first, b.dep_delay AS second
FROM flights a JOIN flights b USING (dest)
ORDER BY dest, first DESC
