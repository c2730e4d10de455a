import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.JedisPubSub;
import redis.clients.jedis.RedisClient;
import redis.clients.jedis.RedisClusterClient;
import redis.clients.jedis.RedisSentinelClient;
import redis.clients.jedis.UnifiedJedis;
import redis.clients.jedis.exceptions.JedisException;
import redis.clients.jedis.executors.RetryableCommandExecutor;
import redis.clients.jedis.providers.ConnectionProvider;
import redis.clients.jedis.providers.PooledConnectionProvider;
import redis.clients.jedis.providers.SentineledConnectionProvider;

class JedisApplication extends Application {
    private final UnifiedJedis client;

    JedisApplication(String mode, Set<HostAndPort> addresses) {
        client = TUNED ? retrying(mode, addresses) : byDefault(mode, addresses);
    }

    private static UnifiedJedis retrying(String mode, Set<HostAndPort> addresses) {
        var config = DefaultJedisClientConfig.builder().build();
        ConnectionProvider provider = mode.equals("sentinel")
            ? new SentineledConnectionProvider(NAME, config, addresses, config)
            : new PooledConnectionProvider(addresses.iterator().next(), config);
        var executor = new RetryableCommandExecutor(provider, 5, Duration.ofSeconds(10));
        return RedisClient.builder().connectionProvider(provider).commandExecutor(executor).build();
    }

    private static UnifiedJedis byDefault(String mode, Set<HostAndPort> addresses) {
        return switch (mode) {
            case "cluster" -> RedisClusterClient.create(addresses);
            case "sentinel" -> RedisSentinelClient.builder().masterName(NAME).sentinels(addresses).build();
            default -> RedisClient.create(addresses.iterator().next());
        };
    }

    Object plain(String key, String value) {
        client.rpush(key, value);
        return client.lindex(key, -1);
    }

    Object transaction(String key, String value) {
        try (var queued = client.multi()) {
            queued.rpush(key, value);
            var last = queued.lindex(key, -1);
            queued.exec();
            return last.get();
        }
    }

    Object script(String key, String value) {
        return client.eval(SCRIPT, List.of(key), List.of(value));
    }

    void listen() throws InterruptedException {
        for (; ; Thread.sleep(100)) {
            try {
                client.subscribe(new JedisPubSub() {
                    @Override
                    public void onMessage(String channel, String message) {
                        hear(message);
                    }
                }, CHANNEL);
            } catch (JedisException error) {
                System.err.println(error);
            }
        }
    }

    public static void main(String[] arguments) throws InterruptedException {
        var addresses = ports(arguments).stream().map(port -> new HostAndPort(HOST, port));
        var application = new JedisApplication(arguments[0], addresses.collect(Collectors.toSet()));
        new Thread(application::serve).start();
        application.listen();
    }
}
