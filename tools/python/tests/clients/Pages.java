import java.sql.*;

/** Prints what JDBC reads from the server whose URL is its argument. */
public class Pages {
    static void print(ResultSet rows, String... names) throws SQLException {
        while (rows.next()) {
            for (int at = 1; names.length == 0 && at <= rows.getMetaData().getColumnCount(); at++) {
                System.out.print(rows.getMetaData().getColumnLabel(at) + "=" + rows.getObject(at) + " ");
            }
            for (String name : names) {
                System.out.print(rows.getString(name) + " ");
            }
            System.out.println();
        }
    }

    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0])) {
            String query = "SELECT * FROM board WHERE country = ? AND born > ? AND seen > ? ORDER BY score DESC, id LIMIT ? OFFSET ?";
            PreparedStatement page = connection.prepareStatement(query);
            // From the fifth run on, the driver keeps the statement on the server and reads binary values.
            for (int run = 0; run < 8; run++) {
                page.setString(1, "jp");
                page.setDate(2, Date.valueOf("2020-02-01"));
                page.setTimestamp(3, Timestamp.valueOf("2024-03-01 12:00:00"));
                page.setInt(4, 2);
                page.setLong(5, 50L * run);
                print(page.executeQuery());
            }

            connection.setAutoCommit(false);
            connection.setReadOnly(true);
            Statement inPieces = connection.createStatement();
            inPieces.setFetchSize(4);
            print(inPieces.executeQuery("SELECT id FROM board ORDER BY country, score DESC, id LIMIT 12"));
            Savepoint before = connection.setSavepoint();
            try {
                inPieces.executeQuery("SELECT nothing FROM board");
            } catch (SQLException error) {
                System.out.println(error.getSQLState());
                connection.rollback(before);
            }

            DatabaseMetaData about = connection.getMetaData();
            print(about.getTables(null, "public", "%", new String[] {"VIEW"}), "TABLE_NAME");
            print(about.getColumns(null, "public", "board", "%"), "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS");
            print(about.getPrimaryKeys(null, "public", "board"));
            print(about.getImportedKeys(null, "public", "board"));
            print(about.getIndexInfo(null, "public", "board", false, false));
            print(about.getSchemas(), "TABLE_SCHEM");
            connection.commit();
            System.out.println(connection.isValid(10));
        }
    }
}
