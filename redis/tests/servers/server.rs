//! Servers of the test's own, on loopback.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use redis::{AsyncConnectionConfig, Client, FromRedisValue, RedisResult};
use tempfile::TempDir;

/// The server programs that `MFU_REDIS_SERVERS` lists, as `PATH` lists folders.
pub fn programs() -> Vec<PathBuf> {
    let list = std::env::var_os("MFU_REDIS_SERVERS").unwrap_or_default();
    std::env::split_paths(&list).filter(|program| !program.as_os_str().is_empty()).collect()
}

pub async fn pause() {
    tokio::time::sleep(Duration::from_millis(10)).await;
}

pub fn free_port() -> u16 {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port()
}

pub struct Server {
    program: PathBuf,
    settings: String,
    process: Option<Child>,
    pub folder: TempDir,
    /// What `FIRST_PORT` stands for in the settings.
    pub port: u16,
    /// What `SECOND_PORT` stands for in the settings.
    pub second_port: u16,
}

impl Server {
    pub async fn start(program: &Path, settings: &str) -> Self {
        let (program, settings, folder) = (program.into(), settings.into(), TempDir::new().unwrap());
        let mut server = Self { program, settings, process: None, folder, port: 0, second_port: 0 };
        // The server cannot pick a free port, and exits if another has taken ours.
        for _ in 0..5 {
            (server.port, server.second_port) = (free_port(), free_port());
            if server.try_start().await {
                return server;
            }
        }
        panic!("the server does not start: {}", server.log());
    }

    pub async fn restart(&mut self) {
        self.kill();
        while !self.try_start().await {}
    }

    /// Only its log is asked, never whoever holds the port.
    async fn try_start(&mut self) -> bool {
        let folder = self.folder.path();
        let settings = self.settings.replace("SECOND_PORT", &self.second_port.to_string());
        let (is_sentinel, settings) =
            (settings.starts_with("sentinel"), settings.replace("FIRST_PORT", &self.port.to_string()));
        let common = format!("bind 127.0.0.1\nport {}\nunixsocket socket\nsave ''\n", self.port);
        fs::write(folder.join("server.conf"), common + &settings).unwrap();
        let mut command = Command::new(&self.program);
        command
            .arg("./server.conf")
            .args(is_sentinel.then_some("--sentinel"))
            .current_dir(folder)
            .stdout(File::create(folder.join("log")).unwrap());
        self.process =
            Some(command.spawn().unwrap_or_else(|error| panic!("{}: {error}", self.program.display())));
        while !self.log().contains(if is_sentinel {
            "+monitor master"
        } else {
            "Ready to accept connections"
        }) {
            pause().await;
            if self.process.as_mut().is_some_and(|process| process.try_wait().unwrap().is_some()) {
                return false;
            }
        }
        true
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn socket_url(&self) -> String {
        format!("unix://{}", self.folder.path().join("socket").display())
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    pub fn freeze(&self) {
        self.signal("STOP");
    }

    pub fn thaw(&self) {
        self.signal("CONT");
    }

    fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.process.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    /// On a connection of its own. The words are apart by spaces.
    pub async fn try_ask<T: FromRedisValue>(&self, line: &str) -> RedisResult<T> {
        let patient = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut connection =
            Client::open(self.socket_url())?.get_multiplexed_async_connection_with_config(&patient).await?;
        let words = Vec::from_iter(line.split(' '));
        redis::cmd(words[0]).arg(&words[1..]).query_async(&mut connection).await
    }

    pub async fn ask<T: FromRedisValue>(&self, line: &str) -> T {
        self.try_ask(line).await.unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    pub async fn run(&self, line: &str) {
        self.ask(line).await
    }

    /// A field of what `INFO` or `CLUSTER INFO` prints.
    pub async fn field(&self, command: &str, name: &str) -> String {
        let text: String = self.ask(command).await;
        text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap_or_default().into()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
