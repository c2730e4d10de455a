import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Arrays;
import java.util.List;

/** What the Java applications of ../../application.py share. */
abstract class Application {
    static final String HOST = "127.0.0.1";
    static final String NAME = System.getenv("NAME");
    static final String CHANNEL = System.getenv("CHANNEL");
    static final String SCRIPT = System.getenv("SCRIPT");
    static final boolean TUNED = System.getenv("TUNED") != null;

    abstract Object plain(String key, String value);

    abstract Object transaction(String key, String value);

    abstract Object script(String key, String value);

    static List<Integer> ports(String[] arguments) {
        return Arrays.stream(arguments).skip(1).map(Integer::valueOf).toList();
    }

    static void hear(String message) {
        System.out.println("heard " + message);
    }

    void serve() {
        new BufferedReader(new InputStreamReader(System.in)).lines().map(this::answer).forEach(System.out::println);
        System.exit(0);
    }

    private String answer(String request) {
        String[] words = request.split(" ");
        try {
            return "ok " + switch (words[0]) {
                case "plain" -> plain(words[1], words[2]);
                case "transaction" -> transaction(words[1], words[2]);
                default -> script(words[1], words[2]);
            };
        } catch (RuntimeException error) {
            return "error " + error.toString().replace('\n', ' ');
        }
    }
}
