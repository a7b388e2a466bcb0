//! `navctl completions` and `navctl manual`: what a shell and `man` know of both programs.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::{Generator, Shell};

pub fn completions(shell: Shell, mut navctl: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut navctl, "navctl", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// Writes the man pages and completions below `share`, in the folders that /usr/share has for them.
pub fn write(share: &Path, navctl: Command, navd: Command) -> Result<()> {
    let put = |folder: &str, name: &str, bytes: &[u8]| {
        let folder = share.join(folder);
        let written =
            fs::create_dir_all(&folder).and_then(|()| fs::write(folder.join(name), bytes));
        written.with_context(|| format!("cannot write in {}", folder.display()))
    };
    for (mut program, section) in [(navctl, "1"), (navd, "8")] {
        let name = program.get_name().to_owned();
        for (shell, folder, file) in [
            (Shell::Bash, "bash-completion/completions", name.clone()),
            (Shell::Zsh, "zsh/vendor-completions", Shell::Zsh.file_name(&name)),
            (Shell::Fish, "fish/vendor_completions.d", Shell::Fish.file_name(&name)),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut program.clone(), &name, &mut script);
            put(folder, &file, &script)?;
        }
        program = program.disable_help_subcommand(true);
        program.build();
        let mut commands = vec![&program];
        while let Some(command) = commands.pop() {
            commands.extend(command.get_subcommands().filter(|it| !it.is_hide_set()));
            let source = concat!("navd ", env!("CARGO_PKG_VERSION"));
            let (page, mut roff) = (
                clap_mangen::Man::new(command.clone()).section(section).source(source),
                Vec::new(),
            );
            page.render(&mut roff)?;
            put(&format!("man/man{section}"), &page.get_filename(), &roff)?;
        }
    }
    Ok(())
}
