// Prints what node-postgres reads from the server whose URL is its argument.
const { Pool } = require("pg");
const Cursor = require("pg-cursor");

async function main() {
  const pool = new Pool({ connectionString: process.argv[2] });
  const text = "SELECT * FROM board WHERE country = $1 AND seen > $2 ORDER BY score DESC, id LIMIT $3 OFFSET $4";
  for (const offset of [0, 300]) {
    console.log((await pool.query({ name: "page", text, values: ["de", new Date(0), 2, offset] })).rows);
  }
  console.log((await pool.query("SELECT count(*) FROM board WHERE id = ANY($1) AND active = $2", [[2, 3, 4], true])).rows);
  console.log((await pool.query("SELECT * FROM oddities WHERE bytes = $1", [Buffer.from([0, 255, 92])])).rows);
  console.log(await pool.query("SELECT nothing FROM board").catch((error) => [error.code, error.position]));

  const client = await pool.connect();
  const cursor = client.query(new Cursor("SELECT id FROM board ORDER BY country, score DESC, id"));
  console.log(await cursor.read(3), await cursor.read(2));
  await cursor.close();
  client.release();
  await pool.end();
}

main();
