//! `org.navd.Navigation1`. The doc comments here are what introspection shows.

use tokio::sync::oneshot;
use zbus::fdo;
use zbus::object_server::SignalEmitter;

use crate::bus::dictionary::{Dictionary, from_struct};
use crate::daemon::handle::{Handle, Request};
use crate::daemon::recording::CannotBegin;
use crate::daemon::recording::Reply;
use crate::pipeline::status::SolutionStatus;

pub struct Navigation1(pub Handle);

impl Navigation1 {
    async fn ask(&self, request: impl FnOnce(Reply) -> Request) -> anyhow::Result<String> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.requests.send(request(reply)).await;
        let path = answer.await.map_err(|_| anyhow::anyhow!("navd is stopping"))??;
        Ok(path.display().to_string())
    }
}

fn failed(error: anyhow::Error) -> fdo::Error {
    fdo::Error::Failed(format!("{error:#}"))
}

#[zbus::interface(name = "org.navd.Navigation1")]
impl Navigation1 {
    /// Begins a session and returns its path. An empty name stands for the date and time.
    #[zbus(out_args("path"))]
    async fn start_recording(&self, name: String) -> fdo::Result<String> {
        let started = self.ask(|reply| Request::StartRecording(name, reply)).await;
        if started.as_ref().is_err_and(anyhow::Error::is::<CannotBegin>) {
            let _ = self.ask(Request::StopRecording).await;
        }
        started.map_err(failed)
    }

    /// Closes the session and returns its path.
    #[zbus(out_args("path"))]
    async fn stop_recording(&self) -> fdo::Result<String> {
        self.ask(Request::StopRecording).await.map_err(failed)
    }

    /// Puts a calibration file's text in force, keeps the one before it, and returns the sensor's
    /// name. An empty name stands for the sensor that it was made for. Unless `replace` is set,
    /// parts in force that it lacks are kept, and a good part is not given up for a flagged one.
    #[zbus(out_args("sensor"))]
    async fn install_calibration(
        &self,
        sensor: String,
        text: String,
        replace: bool,
    ) -> fdo::Result<String> {
        self.0.calibrate(move |store| store.install(&sensor, &text, replace)).await.map_err(failed)
    }

    /// Swaps a sensor's calibration with the one before it. An empty name stands for the target.
    #[zbus(out_args("sensor"))]
    async fn revert_calibration(&self, sensor: String) -> fdo::Result<String> {
        self.0.calibrate(move |store| store.revert(&sensor)).await.map_err(failed)
    }

    /// Lets the gimbals turn again, after StopGimbals, a stall or a fault.
    async fn start_gimbals(&self) -> fdo::Result<()> {
        self.0.run_gimbals(true).await.map_err(failed)
    }

    /// Stops the gimbals until StartGimbals.
    async fn stop_gimbals(&self) -> fdo::Result<()> {
        self.0.run_gimbals(false).await.map_err(failed)
    }

    /// Gives the vehicle's present forward speed, in m/s, to the sensor with the driver `dbus`.
    async fn send_wheel_speed(&self, speed_m_s: f64) -> fdo::Result<()> {
        self.0.send_wheel_speed(speed_m_s).await.map_err(failed)
    }

    /// A new solution, at up to SolutionRateHz.
    #[zbus(signal)]
    pub async fn solution_updated(
        emitter: &SignalEmitter<'_>,
        solution: Dictionary,
    ) -> zbus::Result<()>;

    /// Each sensor's state, rate, losses and clock.
    #[zbus(property)]
    fn sensors(&self) -> Vec<Dictionary> {
        self.0.report.borrow().status.sensors.iter().map(from_struct).collect()
    }

    /// The tie between the host's monotonic clock and UTC.
    #[zbus(property)]
    fn clock(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().status.clock)
    }

    /// Which IMU navigates, and what is wrong.
    #[zbus(property)]
    fn navigation(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().status.navigation)
    }

    /// The latest solution. What is not known is left out.
    #[zbus(property)]
    fn solution(&self) -> Dictionary {
        from_struct(&SolutionStatus::new(self.0.solution.borrow().as_ref()))
    }

    /// How the transfer alignment stands; empty in any other mode.
    #[zbus(property)]
    fn transfer(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().status.transfer)
    }

    /// The gyro-free array's channels, and what they can show; empty in any other mode.
    #[zbus(property)]
    fn array(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().status.array)
    }

    /// The gimbals' angles and state; empty in any other mode.
    #[zbus(property)]
    fn rotary(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().status.rotary)
    }

    /// The session being recorded.
    #[zbus(property)]
    fn recording(&self) -> Dictionary {
        from_struct(&self.0.report.borrow().recording)
    }

    /// The configured rate of SolutionUpdated.
    #[zbus(property(emits_changed_signal = "const"))]
    fn solution_rate_hz(&self) -> f64 {
        self.0.signal_rate_hz
    }

    #[zbus(property(emits_changed_signal = "const"))]
    fn version(&self) -> &str {
        env!("CARGO_PKG_VERSION")
    }
}
