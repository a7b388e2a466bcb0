//! What both programs do alike: arguments, logging and exit codes.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use tracing::Level;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongUsage(&'static str);

/// An error with the exit code of wrong usage, for a mix of flags that the argument parser cannot
/// rule out.
pub fn wrong_usage(remedy: &'static str) -> anyhow::Error {
    WrongUsage(remedy).into()
}

/// Exits 0 on success, 1 on failure and 2 on wrong usage.
pub fn run<Args: Parser>(
    args: impl IntoIterator<Item = OsString>,
    main: impl FnOnce(Args) -> Result<()>,
) -> ExitCode {
    let args = match Args::try_parse_from(args) {
        Ok(args) => args,
        Err(usage) => {
            let _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    match main(args) {
        Ok(()) => ExitCode::SUCCESS,
        // A closed pipe is no failure: its reader, such as `head`, has all that it wants.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::from(if error.is::<WrongUsage>() { 2 } else { 1 })
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next().and_then(|cause| cause.downcast_ref::<io::Error>());
    outermost.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Starts logging. Lines carry no time, because the journal adds its own and the wall clock may be
/// wrong.
pub fn log_to_stderr(level: Level) {
    let logger = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level);
    let logger = logger.log_internal_errors(false);
    let _ = if stderr_is_the_journal() {
        logger.event_format(WithPriority).try_init()
    } else {
        logger.without_time().with_target(false).try_init()
    };
}

/// `JOURNAL_STREAM` is inherited even if stderr was redirected, so its device and inode are
/// compared with stderr's.
fn stderr_is_the_journal() -> bool {
    let own = nix::sys::stat::fstat(io::stderr()).map(|it| format!("{}:{}", it.st_dev, it.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM").is_ok_and(|named| named == own))
}

/// The journal takes a line's priority from its prefix.
struct WithPriority;

impl<S, N> FormatEvent<S, N> for WithPriority
where
    S: tracing::Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &tracing::Event<'_>,
    ) -> std::fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            _ => "<6>",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
