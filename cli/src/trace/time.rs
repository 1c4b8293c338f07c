//! Finds the time of a log's line, by which files are put in order.

use super::field::whole_number;

const MONTHS: [&[u8; 3]; 12] =
    [b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec"];
const SECONDS_PER_DAY: f64 = 86_400.0;
/// A count since 1970 that is larger than this is not of seconds, and a much smaller one is a duration.
const EPOCH_SECONDS: std::ops::Range<f64> = 1e8..1e11;

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Time {
    Since1970(f64),
    /// syslog leaves the year out.
    InYear(f64),
    /// By a trace's own count.
    Relative(f64),
}

/// Takes the parts of a time off the front of some text.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    fn digits(&mut self, count: usize) -> Option<f64> {
        let (digits, rest) = self.0.split_at_checked(count)?;
        whole_number(digits).map(|number| number as f64).inspect(|_| self.0 = rest)
    }

    fn any_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    fn digits_after(&mut self, bytes: &[u8], count: usize) -> Option<f64> {
        self.any_of(bytes).and_then(|_| self.digits(count))
    }

    fn month(&mut self) -> Option<f64> {
        let (name, rest) = self.0.split_first_chunk()?;
        MONTHS
            .iter()
            .position(|&month| month == name)
            .map(|index| index as f64 + 1.0)
            .inspect(|_| self.0 = rest)
    }

    /// With its fraction, and less its zone's offset.
    fn time_of_day(&mut self) -> Option<f64> {
        let mut seconds =
            self.digits(2)? * 3600.0 + self.digits_after(b":", 2)? * 60.0 + self.digits_after(b":", 2)?;
        if self.any_of(b".").is_some() {
            let mut unit = 0.1;
            while let Some(digit) = self.digits(1) {
                (seconds, unit) = (seconds + unit * digit, unit / 10.0);
            }
        }
        let mut zone = *self;
        zone.any_of(b" ");
        let sign = zone.any_of(b"+-").map(|sign| if sign == b'+' { 1.0 } else { -1.0 });
        if let (Some(sign), Some(hours), _, minutes) =
            (sign, zone.digits(2), zone.any_of(b":"), zone.digits(2))
        {
            *self = zone;
            seconds -= sign * (hours * 3600.0 + minutes.unwrap_or(0.0) * 60.0);
        }
        self.any_of(b"Z");
        Some(seconds)
    }

    /// `2026-01-05T10:00:10Z`, also with other marks between the parts.
    fn iso(&mut self) -> Option<Time> {
        let date = (self.digits(4)?, self.digits_after(b"-/", 2)?, self.digits_after(b"-/", 2)?);
        self.any_of(b"T \t,;")?;
        Some(Time::Since1970(midnight(date) + self.time_of_day()?))
    }

    /// `05/Jan/2026:10:00:10 +0000`
    fn common(&mut self) -> Option<Time> {
        let (day, _, month, year) =
            (self.digits(2)?, self.any_of(b"/")?, self.month()?, self.digits_after(b"/", 4)?);
        self.any_of(b": ")?;
        Some(Time::Since1970(midnight((year, month, day)) + self.time_of_day()?))
    }

    /// `Jan  5 10:00:10`
    fn syslog(&mut self) -> Option<Time> {
        const LEAP_YEAR: f64 = 1972.0;
        let (month, _, _) = (self.month()?, self.any_of(b" ")?, self.any_of(b" "));
        let day = self.digits(2).or_else(|| self.digits(1))?;
        self.any_of(b" ")?;
        Some(Time::InYear(
            midnight((LEAP_YEAR, month, day)) - midnight((LEAP_YEAR, 1.0, 1.0)) + self.time_of_day()?,
        ))
    }
}

fn midnight((year, month, day): (f64, f64, f64)) -> f64 {
    const DAYS_BEFORE_1970: f64 = 719_469.0;
    // Years begin in March here, so that a leap day comes last.
    let (year, month) = if month < 3.0 { (year - 1.0, month + 9.0) } else { (year, month - 3.0) };
    let leap_days = (year / 4.0).floor() - (year / 100.0).floor() + (year / 400.0).floor();
    (365.0 * year + leap_days + ((153.0 * month + 2.0) / 5.0).floor() + day - DAYS_BEFORE_1970)
        * SECONDS_PER_DAY
}

/// What follows a time that the text begins with, as collectors write one.
pub fn strip_prefix(text: &[u8]) -> Option<&[u8]> {
    let mut cursors = [Cursor(text); 2];
    (cursors[0].iso().map(|_| cursors[0].0)).or_else(|| cursors[1].syslog().map(|_| cursors[1].0))
}

/// The first date with a time of day. One with a year is preferred.
pub fn find(text: &[u8]) -> Option<Time> {
    let places = || (0..text.len()).map(|at| Cursor(&text[at..]));
    let dated = places().find_map(|place| { place }.iso().or_else(|| { place }.common()));
    dated.or_else(|| places().find_map(|mut place| place.syslog()))
}

/// A field's time, if its name says that it is the line's own.
pub fn of_field(plain_name: &str, value: &[u8]) -> Option<Time> {
    let is_timestamp = plain_name == "ts" || plain_name.ends_with("timestamp");
    let is_time = ["time", "date", "datetime", "msec", "starttime", "startutc", "timelocal", "timeiso8601"]
        .contains(&plain_name);
    let value = (is_timestamp || is_time).then_some(value)?;
    find(value).or_else(|| {
        let count = std::str::from_utf8(value).ok()?.parse::<f64>().ok().filter(|count| count.is_finite())?;
        let seconds = [1.0, 1e3, 1e6, 1e9]
            .map(|unit| count / unit)
            .into_iter()
            .find(|time| EPOCH_SECONDS.contains(time));
        seconds.map(Time::Since1970).or(is_timestamp.then_some(Time::Relative(count)))
    })
}

/// Numbers that rise with the times. `None` unless all are of one kind.
pub fn comparable(times: &[Time]) -> Option<Vec<f64>> {
    const YEAR: f64 = 366.0 * SECONDS_PER_DAY;
    let is_late = |time: &Time| matches!(time, Time::InYear(seconds) if *seconds > 0.75 * YEAR);
    let number = |time: &Time| match (*time, times[0]) {
        // January follows December.
        (Time::InYear(seconds), Time::InYear(_)) if seconds < 0.25 * YEAR && times.iter().any(is_late) => {
            Some(seconds + YEAR)
        }
        (Time::InYear(seconds), Time::InYear(_))
        | (Time::Since1970(seconds), Time::Since1970(_))
        | (Time::Relative(seconds), Time::Relative(_)) => Some(seconds),
        _ => None,
    };
    times.iter().map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_moment() {
        let moment = Some(Time::Since1970(1_767_607_210.0));
        for text in [
            "x 2026-01-05T10:00:10.000Z",
            "2026/01/05 10:00:10",
            "2026-01-05T05:00:10-05:00",
            "Jan  1 00:00:00 [05/Jan/2026:11:30:10 +0130]",
        ] {
            assert_eq!(find(text.as_bytes()), moment, "{text}");
        }
        assert_eq!([of_field("ts", b"1767607210000"), of_field("time", b"0.25")], [moment, None]);
    }
}
