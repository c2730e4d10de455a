//! redis-rs, as an application of ../../../application.py.

use std::{env, io, time::Duration};

use redis::aio::{ConnectionLike, ConnectionManagerConfig};
use redis::cluster::ClusterClient;
use redis::sentinel::Sentinel;
use redis::{Client, Msg, ProtocolVersion, PushInfo, RedisResult, Script, cmd, pipe};

fn setting(name: &str) -> String {
    env::var(name).expect(name)
}

async fn next_request() -> Vec<String> {
    let line = tokio::task::spawn_blocking(|| io::stdin().lines().next()).await.unwrap();
    let Some(Ok(line)) = line else { std::process::exit(0) };
    line.split(' ').map(String::from).collect()
}

async fn work(connection: &mut impl ConnectionLike, request: &[String]) -> RedisResult<String> {
    let (key, value) = (&request[1], &request[2]);
    match request[0].as_str() {
        "plain" => {
            cmd("RPUSH").arg(key).arg(value).exec_async(connection).await?;
            cmd("LINDEX").arg(key).arg(-1).query_async(connection).await
        }
        "transaction" => {
            let replies = pipe().atomic().rpush(key, value).lindex(key, -1).query_async(connection).await;
            replies.map(|(_, last): (u64, String)| last)
        }
        _ => Script::new(&setting("SCRIPT")).key(key).arg(value).invoke_async(connection).await,
    }
}

fn report(outcome: &RedisResult<String>) {
    match outcome {
        Ok(last) => println!("ok {last}"),
        Err(error) => println!("error {:?}", error.to_string()),
    }
}

async fn serve(mut connection: impl ConnectionLike) -> RedisResult<()> {
    loop {
        report(&work(&mut connection, &next_request().await).await);
    }
}

fn hear(push: PushInfo) -> Result<(), ()> {
    if let Some(message) = Msg::from_push_info(push) {
        println!("heard {}", String::from_utf8_lossy(message.get_payload_bytes()));
    }
    Ok(())
}

async fn on_cluster(urls: Vec<String>) -> RedisResult<()> {
    let listening = ClusterClient::builder(urls.clone()).use_protocol(ProtocolVersion::RESP3).push_sender(hear);
    let mut subscriber = listening.build()?.get_async_connection().await?;
    subscriber.subscribe(setting("CHANNEL")).await?;
    if env::var("TUNED").is_ok() {
        let mut subscriber = subscriber.clone();
        // Only a request that fails makes a connection look for a dead node's successor.
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                _ = subscriber.subscribe(setting("CHANNEL")).await;
            }
        });
    }
    serve(ClusterClient::new(urls)?.get_async_connection().await?).await
}

async fn on_service(url: &str) -> RedisResult<()> {
    let config = ConnectionManagerConfig::new().set_push_sender(hear).set_automatic_resubscription();
    let listening = Client::open(format!("{url}?protocol=resp3"))?;
    let mut subscriber = listening.get_connection_manager_with_config(config).await?;
    subscriber.subscribe(setting("CHANNEL")).await?;
    serve(Client::open(url)?.get_connection_manager().await?).await
}

fn listen_to_primary(urls: Vec<String>) -> RedisResult<()> {
    let mut connection = Sentinel::build(urls)?.master_for(&setting("NAME"), None)?.get_connection()?;
    let mut subscription = connection.as_pubsub();
    subscription.subscribe(setting("CHANNEL"))?;
    loop {
        println!("heard {}", subscription.get_message()?.get_payload::<String>()?);
    }
}

/// No connection of redis-rs follows the sentinels, so the application asks them again after an error.
async fn on_sentinels(urls: Vec<String>) -> RedisResult<()> {
    let mut sentinels = Sentinel::build(urls.clone())?;
    std::thread::spawn(move || {
        while let Err(error) = listen_to_primary(urls.clone()) {
            eprintln!("{error}");
            std::thread::sleep(Duration::from_millis(100));
        }
    });
    let mut kept = None;
    loop {
        let request = next_request().await;
        let attempt = async {
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => {
                    let primary = sentinels.async_master_for(&setting("NAME"), None).await?;
                    primary.get_multiplexed_async_connection().await?
                }
            };
            let last = work(&mut connection, &request).await?;
            kept = Some(connection);
            Ok(last)
        };
        report(&attempt.await);
    }
}

fn main() -> RedisResult<()> {
    let urls: Vec<_> = env::args().skip(2).map(|port| format!("redis://127.0.0.1:{port}")).collect();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match env::args().nth(1).as_deref() {
        Some("cluster") => runtime.block_on(on_cluster(urls)),
        Some("sentinel") => runtime.block_on(on_sentinels(urls)),
        _ => runtime.block_on(on_service(&urls[0])),
    }
}
