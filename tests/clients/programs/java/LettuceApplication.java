import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.ScriptOutputType;
import io.lettuce.core.api.sync.RedisCommands;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.cluster.api.sync.RedisClusterCommands;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import io.lettuce.core.pubsub.StatefulRedisPubSubConnection;
import java.time.Duration;
import java.util.List;

class LettuceApplication extends Application {
    private final RedisClusterCommands<String, String> commands;

    LettuceApplication(String mode, List<Integer> ports) {
        if (mode.equals("cluster")) {
            var uri = RedisURI.create(HOST, ports.get(0));
            if (TUNED) {
                uri.setTimeout(Duration.ofSeconds(10));
            }
            var client = RedisClusterClient.create(uri);
            commands = client.connect().sync();
            listen(client.connectPubSub());
        } else {
            var client = RedisClient.create(mode.equals("sentinel") ? sentinels(ports) : RedisURI.create(HOST, ports.get(0)));
            commands = client.connect().sync();
            listen(client.connectPubSub());
        }
    }

    private static RedisURI sentinels(List<Integer> ports) {
        var uri = RedisURI.builder().withSentinelMasterId(NAME);
        ports.forEach(port -> uri.withSentinel(HOST, port));
        return uri.build();
    }

    private static void listen(StatefulRedisPubSubConnection<String, String> subscriber) {
        subscriber.addListener(new RedisPubSubAdapter<>() {
            @Override
            public void message(String channel, String message) {
                hear(message);
            }
        });
        subscriber.sync().subscribe(CHANNEL);
    }

    Object plain(String key, String value) {
        commands.rpush(key, value);
        return commands.lindex(key, -1);
    }

    Object transaction(String key, String value) {
        var single = (RedisCommands<String, String>) commands;
        single.multi();
        single.rpush(key, value);
        single.lindex(key, -1);
        return single.exec().get(1);
    }

    Object script(String key, String value) {
        return commands.eval(SCRIPT, ScriptOutputType.VALUE, new String[] {key}, value);
    }

    public static void main(String[] arguments) {
        new LettuceApplication(arguments[0], ports(arguments)).serve();
    }
}
