CREATE TABLE "processes" (
	"app_id" text NOT NULL,
	"name" text NOT NULL,
	"kind" text DEFAULT 'web' NOT NULL,
	"start_command" text,
	"port" integer,
	"health_path" text,
	"health_timeout_seconds" integer DEFAULT 60 NOT NULL,
	"replicas" integer DEFAULT 1 NOT NULL,
	"memory_mb" integer DEFAULT 512 NOT NULL,
	"cpus" double precision DEFAULT 1 NOT NULL,
	"max_processes" integer DEFAULT 512 NOT NULL,
	"crash_count" integer DEFAULT 0 NOT NULL,
	"crash_times" jsonb DEFAULT '[]'::jsonb NOT NULL,
	"crash_reason" text,
	"restart_at" timestamp with time zone,
	CONSTRAINT "processes_app_id_name_pk" PRIMARY KEY("app_id","name")
);--> statement-breakpoint
ALTER TABLE "processes" ADD CONSTRAINT "processes_app_id_apps_id_fk" FOREIGN KEY ("app_id") REFERENCES "public"."apps"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
-- Each app becomes one process.
INSERT INTO "processes" ("app_id", "name", "kind", "start_command", "port", "health_path", "health_timeout_seconds", "replicas", "memory_mb", "cpus", "max_processes", "crash_count", "crash_times", "crash_reason", "restart_at")
SELECT "id", 'main', "kind", "start_command", "port", "health_path", "health_timeout_seconds", "replicas", "memory_mb", "cpus", "max_processes", "crash_count", "crash_times", "crash_reason", "restart_at" FROM "apps";--> statement-breakpoint
ALTER TABLE "apps" DROP COLUMN "kind",
	DROP COLUMN "start_command",
	DROP COLUMN "port",
	DROP COLUMN "health_path",
	DROP COLUMN "health_timeout_seconds",
	DROP COLUMN "replicas",
	DROP COLUMN "memory_mb",
	DROP COLUMN "cpus",
	DROP COLUMN "max_processes",
	DROP COLUMN "crash_count",
	DROP COLUMN "crash_times",
	DROP COLUMN "crash_reason",
	DROP COLUMN "restart_at";--> statement-breakpoint
ALTER TABLE "deployments" RENAME COLUMN "settings" TO "processes";--> statement-breakpoint
UPDATE "deployments" SET "processes" = jsonb_build_array("processes" || '{"name": "main"}') WHERE "processes" IS NOT NULL;--> statement-breakpoint
-- Replicas keep their ids, by which their containers are found.
ALTER TABLE "replicas" RENAME TO "instances";--> statement-breakpoint
ALTER TABLE "instances" RENAME CONSTRAINT "replicas_pkey" TO "instances_pkey";--> statement-breakpoint
ALTER TABLE "instances" RENAME CONSTRAINT "replicas_app_id_apps_id_fk" TO "instances_app_id_apps_id_fk";--> statement-breakpoint
ALTER TABLE "instances" RENAME CONSTRAINT "replicas_deployment_id_deployments_id_fk" TO "instances_deployment_id_deployments_id_fk";--> statement-breakpoint
ALTER INDEX "replicas_app_id_index" RENAME TO "instances_app_id_index";--> statement-breakpoint
ALTER INDEX "replicas_deployment_id_index" RENAME TO "instances_deployment_id_index";--> statement-breakpoint
ALTER TABLE "instances" ADD COLUMN "purpose" text,
	ADD COLUMN "process" text,
	ADD COLUMN "name" text,
	ADD COLUMN "lease_until" timestamp with time zone,
	ADD COLUMN "end_reason" text;--> statement-breakpoint
UPDATE "instances" SET "purpose" = 'serve', "process" = 'main', "name" = "named"."name"
FROM (
	SELECT "instances"."id", coalesce("processes" -> 0 ->> 'kind', 'web') || '.'
		|| row_number() OVER (PARTITION BY "deployment_id" ORDER BY "state" = 'retiring', "instances"."created_at") AS "name"
	FROM "instances" JOIN "deployments" ON "deployments"."id" = "deployment_id"
) AS "named" WHERE "named"."id" = "instances"."id";--> statement-breakpoint
ALTER TABLE "instances" ALTER COLUMN "purpose" SET NOT NULL,
	ALTER COLUMN "process" SET NOT NULL,
	ALTER COLUMN "name" SET NOT NULL;--> statement-breakpoint
-- A release command that runs during the upgrade gets a row, or it would be removed as an orphan and then run again.
INSERT INTO "instances" ("id", "workspace_id", "app_id", "deployment_id", "purpose", "process", "name", "state")
SELECT "id", "workspace_id", "app_id", "id", 'release', 'main', 'release', 'running' FROM "deployments"
WHERE "status" = 'releasing' AND "step" = 'release_command';--> statement-breakpoint
ALTER TABLE "runtime_logs" ADD COLUMN "replica_name" text;
