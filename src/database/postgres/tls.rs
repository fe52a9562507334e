//! What `sslmode` and the files of certificates ask for.

use std::{path::PathBuf, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use tokio_postgres::config::SslMode;

pub(super) struct Tls {
    /// They are tried in turn.
    pub modes: &'static [SslMode],
    pub config: Arc<ClientConfig>,
}

impl Tls {
    pub(super) fn new(setting: &dyn Fn(&str) -> Option<String>) -> Result<Self, String> {
        let file = |name: &str, usual: &str| {
            let usual =
                || Some(std::env::home_dir()?.join(".postgresql").join(usual)).filter(|path| path.exists());
            setting(name).map(PathBuf::from).or_else(usual)
        };
        let has_system_roots = setting("sslrootcert").as_deref() == Some("system");
        let mode =
            setting("sslmode").unwrap_or(if has_system_roots { "verify-full" } else { "prefer" }.to_owned());
        let modes: &[SslMode] = match mode.as_str() {
            "disable" => &[SslMode::Disable],
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            "require" | "verify-ca" | "verify-full" => &[SslMode::Require],
            _ => {
                return Err(
                    "sslmode takes disable, allow, prefer, require, verify-ca or verify-full".to_owned()
                );
            }
        };
        let roots = match file("sslrootcert", "root.crt") {
            _ if has_system_roots && mode != "verify-full" => {
                return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
            }
            _ if has_system_roots => Some(rustls_native_certs::load_native_certs().certs),
            Some(path) if modes == [SslMode::Require] => Some(certificates_in(&path)?),
            None if mode.starts_with("verify") => {
                return Err(format!("sslmode={mode} needs sslrootcert=FILE, or sslrootcert=system"));
            }
            _ => None,
        };
        #[allow(
            deprecated,
            reason = "the other provider takes minutes to compile, and servers do not ask for what it adds"
        )]
        let provider = Arc::new(ring::default_provider());
        let verifier = Verifier {
            roots,
            checks_name: mode == "verify-full",
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|cause| cause.to_string())?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let config = match (file("sslcert", "postgresql.crt"), file("sslkey", "postgresql.key")) {
            (Some(certificate), Some(key)) if mode != "disable" => {
                let key = PrivateKeyDer::from_pem_file(&key)
                    .map_err(|cause| format!("cannot read {}: {cause}", key.display()))?;
                builder
                    .with_client_auth_cert(certificates_in(&certificate)?, key)
                    .map_err(|cause| cause.to_string())?
            }
            _ => builder.with_no_client_auth(),
        };
        Ok(Self { modes, config: Arc::new(config) })
    }
}

fn certificates_in(path: &std::path::Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    certificates.map_err(|cause| format!("cannot read {}: {cause}", path.display()))
}

/// Checks as much of the server's certificate as `sslmode` says.
#[derive(Debug)]
struct Verifier {
    /// Without them, any certificate will do.
    roots: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let (parsed, mut store) = (ParsedCertificate::try_from(certificate)?, RootCertStore::empty());
        store.add_parsable_certificates(roots.iter().cloned());
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &store,
            intermediates,
            now,
            self.algorithms.all,
        ) {
            // A server that signs its own certificate is its own root, which the usual check does not allow.
            Err(Error::InvalidCertificate(CertificateError::Other(_))) if roots.contains(certificate) => {}
            checked => checked?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
