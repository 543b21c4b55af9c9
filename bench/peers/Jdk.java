import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;

/** With no executor, handlers run on the dispatcher thread: one worker. Arguments: the port and the folder. */
public class Jdk {
    public static void main(String[] args) throws IOException {
        HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])), 1024);
        server.createContext("/json", exchange -> send(exchange, "application/json", "{\"message\":\"Hello, World!\"}".getBytes()));
        for (String name : new String[] {"1k.html", "100k.bin"}) {
            Path file = Path.of(args[1], name);
            server.createContext("/" + name, exchange -> send(exchange, "application/octet-stream", Files.readAllBytes(file)));
        }
        server.start();
    }

    private static void send(HttpExchange exchange, String type, byte[] body) throws IOException {
        try (exchange) {
            exchange.getResponseHeaders().set("Content-Type", type);
            exchange.sendResponseHeaders(200, body.length);
            exchange.getResponseBody().write(body);
        }
    }
}
